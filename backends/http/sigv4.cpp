#include "backends/http/sigv4.h"

#include <openssl/hmac.h>

#include <algorithm>
#include <ctime>

#include "backends/http/url.h"
#include "base/crypto.h"
#include "base/text.h"

namespace strewfs::http {
namespace {

Digest hmac(Bytes key, std::string_view text) {
  Digest digest{};
  require(HMAC(EVP_sha256(), key.data(), static_cast<int>(key.size()),
               reinterpret_cast<const unsigned char*>(text.data()), text.size(),
               reinterpret_cast<unsigned char*>(digest.data()), nullptr) != nullptr,
          "OpenSSL to compute an HMAC");
  return digest;
}

std::string basic_time(Timestamp time) {
  const std::time_t seconds = time.seconds;
  std::tm parts{};
  gmtime_r(&seconds, &parts);
  return fmt::format("{:04}{:02}{:02}T{:02}{:02}{:02}Z", parts.tm_year + 1900, parts.tm_mon + 1,
                     parts.tm_mday, parts.tm_hour, parts.tm_min, parts.tm_sec);
}

}  // namespace

void Signer::sign(Request& request, Timestamp now) const {
  const std::string time = basic_time(now);
  const std::string day = time.substr(0, time.find('T'));
  request.headers["x-amz-date"] = time;
  if (!session_token.empty()) request.headers["x-amz-security-token"] = session_token;

  std::string names;
  std::string lines;
  for (const auto& [name, value] : request.headers) {
    names += names.empty() ? name : ";" + name;
    lines += fmt::format("{}:{}\n", name, trim(value));
  }
  const std::string_view target = request.target;
  const std::string_view path = target.substr(0, target.find('?'));
  const std::string_view query = target.substr(std::min(path.size() + 1, target.size()));
  const std::string canonical = fmt::format("{}\n{}\n{}\n{}\n{}\n{}", request.method, path, query,
                                            lines, names, request.headers["x-amz-content-sha256"]);

  const std::string scope = fmt::format("{}/{}/s3/aws4_request", day, region);
  const Digest day_key = hmac(bytes_of("AWS4" + secret_key), day);
  const Digest key = hmac(hmac(hmac(day_key, region), "s3"), "aws4_request");
  const Digest signature = hmac(key, fmt::format("AWS4-HMAC-SHA256\n{}\n{}\n{}", time, scope,
                                                 to_hex(sha256(bytes_of(canonical)))));
  request.headers["authorization"] =
      fmt::format("AWS4-HMAC-SHA256 Credential={}/{}, SignedHeaders={}, Signature={}", access_key,
                  scope, names, to_hex(signature));
}

std::string canonical_query(const std::map<std::string, std::string>& parameters) {
  std::string query;
  for (const auto& [name, value] : parameters) {
    query += fmt::format("{}{}={}", query.empty() ? "" : "&", escape(name), escape(value));
  }
  return query;
}

}  // namespace strewfs::http
