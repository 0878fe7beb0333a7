#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/error.h"

// Where a backend is. Failures are Fault::invalid, with cause and remedy but no place. What is
// typed may hold a password, so a message shows no more of it than its scheme.
namespace strewfs {

struct Host {
  std::string name;  // In lower case; an IPv6 address has no brackets.
  std::optional<int> port;

  // "name[:port]", as in a URL.
  [[nodiscard]] std::string to_string() const;
};

// A server that speaks HTTP.
struct Endpoint {
  bool tls = true;
  Host host;  // Without a port that is the scheme's own.

  // "https://host[:port]", "http://...", or the host alone for the first.
  [[nodiscard]] static Result<Endpoint> parse(std::string_view typed);

  [[nodiscard]] std::string to_string() const;
};

struct Address {
  enum class Kind : std::uint8_t { folder, s3, webdav, sftp };

  Kind kind = Kind::folder;
  bool tls = false;    // For WebDAV.
  std::string user;    // For WebDAV and SFTP; may be empty.
  Host host;           // For WebDAV and SFTP.
  std::string bucket;  // For S3.
  // Not escaped, and with no trailing slash. A folder's is absolute. That of SFTP is absolute or
  // starts at the user's home. The others have no leading slash.
  std::string path;

  // A URL or a plain path; a relative one starts at `folder`.
  [[nodiscard]] static Result<Address> parse(std::string_view typed, std::string_view folder);

  // One spelling for each address, which is printable and which `parse` reads back.
  [[nodiscard]] std::string to_string() const;
};

// Fails unless servers and ssh can take `name` as a user's.
[[nodiscard]] Status check_user_name(std::string_view name);

}  // namespace strewfs
