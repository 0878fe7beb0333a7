#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "base/buffer.h"
#include "base/clock.h"
#include "base/error.h"

// What is sent to an HTTP server and what comes back.
namespace strewfs::http {

// Names are in lower case.
using Headers = std::map<std::string, std::string>;

struct Range {
  std::uint64_t offset = 0;
  std::uint64_t length = 0;
};

struct Request {
  std::string method;
  std::string target;  // Path and query, escaped.
  Headers headers;
  Bytes body;
  std::optional<Range> range;  // For the GET of an object.
  // If given, it gets the body of a success as that comes, until it returns false.
  std::function<bool(std::string_view)> sink;
};

struct Response {
  int status = 0;
  Headers headers;
  std::string target;    // Of the request that got this answer, after any redirects.
  std::string location;  // Where a redirect points, as a whole URL.
  Duration retry_after{};

  // If a range was asked for and the server has the object: all that it holds of that range.
  std::optional<Buffer> object;

  // Any other body. That of a refusal may be cut short.
  std::string text;

  [[nodiscard]] bool succeeded() const { return status >= 200 && status < 300; }

  // Empty if it is missing.
  [[nodiscard]] std::string_view header(const std::string& name) const;
};

// "`cause` (HTTP 403, `detail`); `remedy`".
std::string describe_refusal(const Response& response, std::string_view cause,
                             std::string_view detail, std::string_view remedy);

// What an unwanted status means on any server. `detail` is shown beside it.
[[nodiscard]] Error explain_status(const Response& response, std::string_view detail = {});

// Nothing unless all of `text` is a decimal number.
std::optional<std::uint64_t> parse_count(std::string_view text);

}  // namespace strewfs::http
