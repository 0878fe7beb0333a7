#pragma once

#include <atomic>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <stop_token>

#include "backends/http/connection.h"

namespace strewfs::http {

inline constexpr const char* kLoginRejected =
    "the login was rejected (HTTP 401); check user and password";

// Sends requests to one site, and never to another, over connections that it keeps: as many as
// were ever in use at once. A rejected password is tried again only after a growing pause, since
// servers lock out an address that keeps failing. Safe to call from many threads.
class Client {
 public:
  // If `site` is a failure, so is every call.
  explicit Client(Result<Site> site) : site_(std::move(site)) {}

  // Any status is a success here; failures are as in remote.h. `meanwhile`, if given, runs at most
  // once, while the request is on its way; always if the call succeeds.
  [[nodiscard]] Result<Response> send(const Request& request, const std::stop_token& stop,
                                      const std::function<void()>& meanwhile = {});

  // The same for a request that changes nothing: it follows a few redirects within the site.
  [[nodiscard]] Result<Response> fetch(Request request, const std::stop_token& stop,
                                       const std::function<void()>& meanwhile = {});

  [[nodiscard]] const Result<Site>& site() const { return site_; }

 private:
  [[nodiscard]] Status check_login();
  void note_login(bool accepted);
  std::unique_ptr<Connection> take();
  void give_back(std::unique_ptr<Connection> connection);
  void close_idle();

  const Result<Site> site_;
  std::atomic<Login> login_ = Login::basic;
  std::atomic_flag warned_of_ranges_;
  std::mutex mutex_;
  Duration login_pause_{};
  Instant no_login_until_;
  std::deque<std::unique_ptr<Connection>> idle_;  // The best is last.
};

}  // namespace strewfs::http
