#pragma once

#include <functional>
#include <memory>
#include <stop_token>
#include <string>

#include "backends/http/message.h"
#include "backends/http/url.h"

namespace strewfs::http {

// A server, and how to talk to it.
struct Site {
  Url url;
  std::string user;  // Empty for none.
  std::string password;
  std::string ca_file;    // Empty for the system's.
  Duration timeout{};     // Without progress.
  std::string cert_file;  // With `key_file`; empty for no client certificate.
  std::string key_file;
};

enum class Login : std::uint8_t { basic, digest };

// One connection to a site, opened when it is needed and kept between requests. For one thread at
// a time.
class Connection {
 public:
  // `site` must outlive it.
  explicit Connection(const Site& site);
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  ~Connection();

  // Any status is a success here; failures are as in remote.h. It follows no redirect.
  // `meanwhile`, if given, runs once the request is on its way.
  [[nodiscard]] Result<Response> exchange(const Request& request, Login login,
                                          const std::stop_token& stop,
                                          const std::function<void()>& meanwhile);

  // Whether the next exchange can expect to need no handshake.
  [[nodiscard]] bool is_open() const { return open_; }

  // Whether the last exchange failed since the server had closed what an earlier one opened.
  [[nodiscard]] bool was_stale() const { return stale_; }

  // Whether the last answer asked for Digest and did not offer Basic.
  [[nodiscard]] bool wants_digest() const;

 private:
  const Site& site_;
  std::unique_ptr<void, void (*)(void*)> multi_;
  std::unique_ptr<void, void (*)(void*)> easy_;
  bool open_ = false;
  bool stale_ = false;
};

}  // namespace strewfs::http
