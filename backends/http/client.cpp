#include "backends/http/client.h"

#include <algorithm>

#include "base/log.h"

namespace strewfs::http {
namespace {

constexpr std::size_t kMostIdle = 256;
constexpr int kMostRedirects = 3;

Status check_headers(const Headers& headers) {
  for (const auto& [name, value] : headers) {
    if (value.find_first_of(std::string_view("\r\n\0", 3)) != std::string::npos) {
      return fail(Fault::failed, "a key, token or region holds a line break; remove it");
    }
  }
  return {};
}

bool ignores_range(const Request& request, const Response& response) {
  return response.object && response.object->size() > 0 && request.range->offset > 0 &&
         !response.headers.contains("content-range");
}

}  // namespace

Result<Response> Client::send(const Request& request, const std::stop_token& stop,
                              const std::function<void()>& meanwhile) {
  if (!site_) return Failure(site_.error());
  if (stop.stop_requested()) return fail(Fault::failed, "the call was abandoned");
  TRY(check_headers(request.headers));
  TRY(check_login());

  std::unique_ptr<Connection> connection = take();
  const Login login = login_;
  Result<Response> response = connection->exchange(request, login, stop, meanwhile);
  if (connection->was_stale()) response = connection->exchange(request, login, stop, {});
  if (response && response->status == 401 && login == Login::basic && !site_->user.empty() &&
      connection->wants_digest()) {
    login_ = Login::digest;
    response = connection->exchange(request, Login::digest, stop, {});
  }
  if (response && !site_->user.empty()) note_login(response->status != 401);
  // The others may have died silently too, and each would cost a whole timeout.
  if (!response && response.error().fault == Fault::unreachable) close_idle();
  give_back(std::move(connection));

  if (response && ignores_range(request, *response) && !warned_of_ranges_.test_and_set()) {
    log::warning("{} ignores Range, which makes reads slow; turn off any proxy before it",
                 site_->url.authority());
  }
  return response;
}

Result<Response> Client::fetch(Request request, const std::stop_token& stop,
                               const std::function<void()>& meanwhile) {
  Response response = TRY(send(request, stop, meanwhile));
  for (int redirects = 0; redirects < kMostRedirects && !response.location.empty(); ++redirects) {
    const Result<Url> next = Url::parse(response.location);
    if (!next || next->origin() != site_->url.origin()) break;
    request.target = next->target;
    response = TRY(send(request, stop));
  }
  return response;
}

Status Client::check_login() {
  const std::scoped_lock lock(mutex_);
  if (SteadyClock::now() >= no_login_until_) return {};
  return fail(Fault::failed, "{}", kLoginRejected);
}

void Client::note_login(bool accepted) {
  using namespace std::chrono_literals;
  const std::scoped_lock lock(mutex_);
  const Instant now = SteadyClock::now();
  if (!accepted && now < no_login_until_) return;  // Calls that were under way together count once.
  login_pause_ = accepted ? 0s : std::clamp<Duration>(4 * login_pause_, 2s, 10min);
  no_login_until_ = now + login_pause_;
}

std::unique_ptr<Connection> Client::take() {
  std::unique_lock lock(mutex_);
  if (idle_.empty()) {
    lock.unlock();
    return std::make_unique<Connection>(*site_);
  }
  std::unique_ptr<Connection> connection = std::move(idle_.back());
  idle_.pop_back();
  return connection;
}

void Client::give_back(std::unique_ptr<Connection> connection) {
  const std::scoped_lock lock(mutex_);
  if (idle_.size() == kMostIdle) return;
  // One that is closed still knows the host's address and a TLS session.
  const auto place = connection->is_open() ? idle_.end() : idle_.begin();
  idle_.insert(place, std::move(connection));
}

void Client::close_idle() {
  std::deque<std::unique_ptr<Connection>> closing;
  const std::scoped_lock lock(mutex_);
  closing.swap(idle_);
}

}  // namespace strewfs::http
