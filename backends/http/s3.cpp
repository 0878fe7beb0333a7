#include <openssl/evp.h>

#include <algorithm>
#include <array>
#include <atomic>

#include "backends/http/client.h"
#include "backends/http/s3_errors.h"
#include "backends/http/s3_listing.h"
#include "backends/http/sigv4.h"
#include "backends/remote.h"
#include "base/crypto.h"
#include "base/log.h"
#include "base/text.h"

namespace strewfs::http {
namespace {

using Query = std::map<std::string, std::string>;

bool fits_host_name(std::string_view name) {
  return !name.empty() &&
         name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789-.") == std::string::npos;
}

bool names_bucket_in_host(const S3Settings& settings) {
  if (settings.addressing != S3Settings::Addressing::automatic) {
    return settings.addressing == S3Settings::Addressing::virtual_host;
  }
  // Most other servers take paths. A name with a dot would not match AWS's certificate.
  const Result<Url> endpoint = Url::parse(settings.endpoint);
  return (settings.endpoint.empty() || (endpoint && endpoint->host.ends_with(".amazonaws.com"))) &&
         fits_host_name(settings.bucket) && !settings.bucket.contains('.');
}

Result<Site> site_of(const S3Settings& settings) {
  std::string endpoint = settings.endpoint;
  if (endpoint.empty()) {
    if (!fits_host_name(settings.region)) {
      return fail(Fault::failed, "AWS has no region {}; correct it, or set endpoint",
                  quote(settings.region));
    }
    endpoint = fmt::format("https://s3.{}.amazonaws.com{}", settings.region,
                           settings.region.starts_with("cn-") ? ".cn" : "");
  }
  Url url = TRY(Url::parse_origin(endpoint));
  if (names_bucket_in_host(settings)) {
    if (!fits_host_name(settings.bucket)) {
      return fail(Fault::failed, "the bucket {} cannot be part of a host name; address it by path",
                  quote(settings.bucket));
    }
    url.host = settings.bucket + "." + url.host;
  }
  return Site{.url = std::move(url), .ca_file = settings.ca_file, .timeout = settings.timeout};
}

// Every server checks Content-MD5, which buckets with object lock demand, and the signature covers
// it. A second pass over the bytes would add nothing, so SHA-256 stands in only where MD5 is
// banned.
void add_checksum(Request& request) {
  std::array<unsigned char, 16> md5{};
  if (request.body.empty() || EVP_Digest(request.body.data(), request.body.size(), md5.data(),
                                         nullptr, EVP_md5(), nullptr) != 1) {
    request.headers["x-amz-content-sha256"] = to_hex(sha256(request.body));
    return;
  }
  request.headers["content-md5"] = to_base64(std::as_bytes(std::span(md5)));
  request.headers["x-amz-content-sha256"] = "UNSIGNED-PAYLOAD";
}

class S3Backend final : public Backend {
 public:
  explicit S3Backend(S3Settings settings)
      : settings_(std::move(settings)),
        signer_{settings_.access_key, settings_.secret_key, settings_.session_token,
                settings_.region},
        bucket_path_(names_bucket_in_host(settings_) ? "" : "/" + escape(settings_.bucket)),
        client_(site_of(settings_)) {}

  [[nodiscard]] bool is_remote() const override { return true; }

  // A prefix needs no making, and making a bucket takes choices that are the user's.
  Status create(std::stop_token stop) override {
    TRY(list_page("", {{"max-keys", "1"}}, stop));
    return {};
  }

  Status put(const std::string& name, Bytes bytes, std::stop_token stop) override {
    const Response response = TRY(send(
        {"PUT", target_of(name), {{"content-type", "application/octet-stream"}}, bytes}, stop));
    if (!response.succeeded()) return refusal(response, Fault::failed);
    if (response.header("etag").empty()) return not_s3("does not confirm the upload");
    return {};
  }

  Result<Buffer> get(const std::string& name, std::uint64_t offset, std::uint64_t length,
                     std::stop_token stop) override {
    Response response = TRY(send({"GET", target_of(name), {}, {}, Range{offset, length}}, stop));
    if (!response.object) return refusal(response, Fault::not_found);
    return std::move(*response.object);
  }

  Status remove(const std::string& name, std::stop_token stop) override {
    const Response response = TRY(send({"DELETE", target_of(name)}, stop));
    if (response.header("x-amz-delete-marker") == "true" && !warned_of_versions_.test_and_set()) {
      log::warning(
          "the bucket {} keeps what is deleted, so no space is freed. Give it a lifecycle rule "
          "that expires old versions.",
          quote(settings_.bucket));
    }
    if (response.succeeded()) return {};
    const Error error = explain_s3(response, settings_);
    if (error.fault == Fault::not_found) return {};
    return Failure(error);
  }

  Result<std::vector<Listed>> list(const std::string& folder, std::stop_token stop) override {
    std::vector<Listed> names;
    Query query;
    for (int pages = 0; pages < kMostPages && names.size() < kMostNames; ++pages) {
      Page page = TRY(list_page(folder, query, stop));
      std::ranges::move(page.names, std::back_inserter(names));
      if (page.next.empty()) {
        // A folder may show on both sides of the end of a page.
        std::ranges::sort(names);
        names.erase(std::ranges::unique(names, {}, &Listed::name).begin(), names.end());
        return names;
      }
      if (std::exchange(query["continuation-token"], page.next) == page.next) break;
    }
    return not_s3("is a listing without end");
  }

  Result<std::optional<DiskSpace>> space(std::stop_token /*stop*/) override { return std::nullopt; }

 private:
  static constexpr int kMostPages = 10'000;
  static constexpr std::size_t kMostNames = 4'000'000;

  [[nodiscard]] std::string target_of(const std::string& name) const {
    return bucket_path_ + "/" + escape_path(join(settings_.prefix, name));
  }

  // `if_no_key` is the fault where the server says that the key is missing.
  [[nodiscard]] Failure refusal(const Response& response, Fault if_no_key) const {
    Error error = explain_s3(response, settings_);
    if (error.fault == Fault::not_found) error.fault = if_no_key;
    return Failure(std::move(error));
  }

  Result<Response> send(Request request, const std::stop_token& stop) {
    if (!client_.site()) return Failure(client_.site().error());
    request.headers["host"] = client_.site()->url.authority();
    add_checksum(request);
    signer_.sign(request, Timestamp::now());
    return client_.send(request, stop);
  }

  Result<Page> list_page(const std::string& folder, Query query, const std::stop_token& stop) {
    std::string prefix = join(settings_.prefix, folder);
    if (!prefix.empty() && !prefix.ends_with('/')) prefix += '/';
    query.insert({{"list-type", "2"}, {"delimiter", "/"}, {"prefix", prefix}});
    const std::string path = bucket_path_.empty() ? "/" : bucket_path_;
    const Response response = TRY(send({"GET", path + "?" + canonical_query(query)}, stop));
    if (response.status != 200) return refusal(response, Fault::failed);
    return parse_page(response.text, prefix);
  }

  const S3Settings settings_;
  const Signer signer_;
  const std::string bucket_path_;
  Client client_;
  std::atomic_flag warned_of_versions_;
};

}  // namespace
}  // namespace strewfs::http

std::unique_ptr<strewfs::Backend> strewfs::make_s3_backend(S3Settings settings) {
  if (settings.region.empty()) settings.region = "us-east-1";
  return std::make_unique<http::S3Backend>(std::move(settings));
}
