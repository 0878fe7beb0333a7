#include "backends/http/message.h"

#include <charconv>

#include "backends/http/url.h"
#include "base/text.h"

namespace strewfs::http {

std::string_view Response::header(const std::string& name) const {
  const auto found = headers.find(name);
  return found == headers.end() ? std::string_view() : found->second;
}

std::string describe_refusal(const Response& response, std::string_view cause,
                             std::string_view detail, std::string_view remedy) {
  return fmt::format("{} (HTTP {}{}{}); {}", cause, response.status, detail.empty() ? "" : ", ",
                     detail, remedy);
}

Error explain_status(const Response& response, std::string_view detail) {
  const int status = response.status;
  const auto error = [&](Fault fault, std::string_view cause, std::string_view remedy) {
    return Error{fault, fault == Fault::busy ? static_cast<int>(response.retry_after.count()) : 0,
                 describe_refusal(response, cause, detail, remedy)};
  };
  if (status == 507) {
    return error(Fault::no_space, "the storage is full", "free some space or raise its quota");
  }
  if (status == 423) {
    return error(Fault::busy, "the server has locked the file",
                 "if this lasts, release the lock on the server");
  }
  if (status == 408 || status == 429 || (status >= 500 && status != 501 && status != 505)) {
    return error(Fault::busy, "the server is busy or in trouble",
                 "if this lasts, see its log or lower max_connections");
  }
  if (status == 413) {
    return error(Fault::failed, "the server takes no upload of this size",
                 "raise its limit on request bodies, and that of any proxy before it");
  }
  if (status == 407) {
    return error(Fault::failed, "the proxy wants a password",
                 "correct https_proxy or http_proxy in the environment");
  }
  // The rest of the address may hold a token.
  if (const Result<Url> elsewhere = Url::parse(response.location)) {
    return error(Fault::failed,
                 fmt::format("the server redirects to an address on {}, which is not followed",
                             quote(elsewhere->origin())),
                 "if you trust it, put the final address in the config");
  }
  return error(Fault::failed, "the server gave an unexpected answer",
               "check its address in the config, and see its log");
}

std::optional<std::uint64_t> parse_count(std::string_view text) {
  text = trim(text);
  std::uint64_t count = 0;
  const auto [end, problem] = std::from_chars(text.begin(), text.end(), count);
  if (problem != std::errc() || end != text.end()) return std::nullopt;
  return count;
}

}  // namespace strewfs::http
