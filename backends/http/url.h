#pragma once

#include <string>
#include <string_view>

#include "base/error.h"

namespace strewfs::http {

// All but letters, digits and "-._~" as %XX.
std::string escape(std::string_view text);

// The same, but slashes stay.
std::string escape_path(std::string_view text);

// A percent sign that begins no escape stays.
std::string unescape(std::string_view text);

// Two parts of a path with a slash between them, unless one is empty.
std::string join(std::string_view first, std::string_view second);

// An http or https address, less any user name and password.
struct Url {
  std::string scheme;
  std::string host;    // In lower case.
  std::string port;    // Empty for the scheme's own.
  std::string target;  // Path and query, escaped.

  // The message does not repeat `text`, which may hold a secret.
  static Result<Url> parse(const std::string& text);

  // Also fails if anything follows the port.
  static Result<Url> parse_origin(const std::string& text);

  [[nodiscard]] std::string authority() const { return port.empty() ? host : host + ":" + port; }
  [[nodiscard]] std::string origin() const { return scheme + "://" + authority(); }
  [[nodiscard]] bool is_loopback() const;
};

}  // namespace strewfs::http
