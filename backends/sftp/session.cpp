#include "backends/sftp/session.h"

#include <algorithm>

#include "backends/remote_space.h"
#include "backends/sftp/socket.h"
#include "base/heartbeat.h"
#include "base/text.h"

namespace strewfs::sftp {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kMostOpenFiles = 16;
// An open file keeps its space after it is removed, and its disk from being unmounted.
constexpr Duration kLongestOpen = 5s;

// Replies still to come from earlier calls. A few are usual, as nobody waits for a close.
constexpr std::size_t kUsualBacklog = 4;
constexpr std::size_t kLargestBacklog = 256;

constexpr int kMostExchangesUnasked = 32;

}  // namespace

Failure refused(std::string_view action, std::string_view path, const Refusal& refusal) {
  const auto because = [&](Fault fault, std::string_view cause_and_remedy) {
    return fail(fault, "cannot {} {} on the SFTP server: {}", action, quote(path),
                cause_and_remedy);
  };
  if (refusal.code == Refusal::Code::no_space || refusal.code == Refusal::Code::over_quota ||
      (!refusal.is_missing() && says_storage_is_full(refusal.text))) {
    return because(Fault::no_space, "it has no space left; free some, or add a backend");
  }
  if (refusal.code == Refusal::Code::permission_denied) {
    return because(Fault::failed,
                   "permission denied; check the path, and this user's rights there");
  }
  if (refusal.is_missing()) {
    return because(Fault::failed, "it is not there; check the path, and that its disk is mounted");
  }
  return because(Fault::failed,
                 fmt::format("it says {} (status {}); check the server's log, its disk and this "
                             "user's quota",
                             quote(refusal.text), std::to_underlying(refusal.code)));
}

Pending::~Pending() {
  if (session_ != nullptr) session_->forget(id_);
}

Handle::~Handle() {
  if (session_ != nullptr) std::ignore = close();
}

Pending Handle::close() { return std::exchange(session_, nullptr)->send(Request::close(id_)); }

Session::Session(std::unique_ptr<Channel> channel, Duration timeout)
    : channel_(std::move(channel)), timeout_(timeout) {}

Result<std::unique_ptr<Session>> Session::open(std::unique_ptr<Channel> channel, Duration timeout,
                                               const std::stop_token& stop) {
  channel->send(Request::greeting());
  auto session = std::make_unique<Session>(std::move(channel), timeout);
  session->begin_call(stop);
  while (!session->extensions_) TRY(session->advance());
  return session;
}

void Session::begin_call(std::stop_token stop) {
  stop_ = std::move(stop);
  answered_ = false;
  quiet_since_ = SteadyClock::now();
}

bool Session::end_call() {
  stop_ = {};
  // A late reply to an open queues a close, so one exchange may not be enough.
  for (int round = 0; round < kMostExchangesUnasked && !problem_ && !channel_->is_flushed();
       ++round) {
    if (!exchange().value_or(false)) break;
  }
  // A request that is still here would take effect at some time long after its call.
  return !problem_ && channel_->is_flushed() && slots_.size() <= kLargestBacklog;
}

bool Session::tend() {
  const Instant now = SteadyClock::now();
  if (slots_.empty()) quiet_since_ = now;
  open_files_.remove_if([&](const OpenFile& file) { return now - file.opened > kLongestOpen; });
  for (int round = 0; round < kMostExchangesUnasked && !problem_; ++round) {
    if (!exchange().value_or(false)) break;
  }
  return !problem_ && now - quiet_since_ < timeout_;
}

Pending Session::send(const Request& request) {
  while (slots_.contains(next_id_)) ++next_id_;
  channel_->send(request.packet(next_id_));
  slots_.emplace(next_id_, Slot{});
  return {*this, next_id_++};
}

Failure Session::protest(std::string_view what) {
  return break_off(
      fail(Fault::failed, "the server sent {}, which is not SFTP version 3; {}", what,
           extensions_ ? "report this to the server's maker"
                       : "check that this user may use SFTP, and that no login script prints text")
          .error());
}

bool Session::offers(std::string_view extension) const {
  return std::ranges::find(*extensions_, extension) != extensions_->end();
}

// sshd can run other services than its own, which are told apart by what they do not offer.
bool Session::is_sequential() const {
  return channel_->is_openssh() && offers("expand-path@openssh.com");
}

bool Session::is_backed_up() const { return slots_.size() > kUsualBacklog; }

void Session::keep_open(OpenFile file) {
  if (open_files_.size() == kMostOpenFiles) open_files_.pop_front();
  open_files_.push_back(std::move(file));
}

bool Session::has_open(const std::string& path) const {
  return std::ranges::find(open_files_, path, &OpenFile::path) != open_files_.end();
}

std::optional<OpenFile> Session::take_open(const std::string& path) {
  const auto found = std::ranges::find(open_files_, path, &OpenFile::path);
  if (found == open_files_.end()) return std::nullopt;
  OpenFile file = std::move(*found);
  open_files_.erase(found);
  if (SteadyClock::now() - file.opened > kLongestOpen) return std::nullopt;
  return file;
}

Result<Reply> Session::receive(std::uint32_t id) {
  if (problem_) return Failure(*problem_);
  if (stop_.stop_requested()) return abandoned();
  const auto slot = slots_.find(id);
  while (!slot->second.reply) TRY(advance());
  answered_ = true;
  return std::move(*slots_.extract(slot).mapped().reply);
}

void Session::forget(std::uint32_t id) {
  const auto slot = slots_.find(id);
  slot->second.wanted = false;
  if (!slot->second.reply) return;
  const Reply reply = std::move(*slots_.extract(slot).mapped().reply);
  if (const auto* opened = std::get_if<Opened>(&reply.body)) {
    std::ignore = send(Request::close(opened->handle));
  }
}

Status Session::advance() {
  if (stop_.stop_requested()) return abandoned();
  const bool moved = TRY(exchange());
  // Only the service's own bytes count: sshd sends keep-alives while it hangs on a dead disk.
  const Instant deadline = quiet_since_ + timeout_;
  if (SteadyClock::now() >= deadline) return break_off(timed_out(timeout_).error());
  if (!moved) channel_->wait(deadline, stop_);
  return {};
}

Result<bool> Session::exchange() {
  const std::size_t before = inbox_.size();
  Result<bool> moved = channel_->exchange(inbox_);
  if (!moved) {
    // A service that once worked may well start again.
    if (extensions_) moved.error().fault = Fault::busy;
    return break_off(moved.error());
  }
  if (inbox_.size() == before) return moved;
  Heartbeat::note_progress();
  Bytes rest = bytes_of(inbox_);
  while (true) {
    const Result<std::optional<Bytes>> packet = take_packet(rest);
    if (!packet) return protest(packet.error().message);
    if (!*packet) break;
    quiet_since_ = SteadyClock::now();  // Not for each byte, or a trickle could last for ever.
    if (const Status taken = take_in(**packet); !taken) return protest(taken.error().message);
  }
  inbox_.erase(0, inbox_.size() - rest.size());
  return moved;
}

Status Session::take_in(Bytes packet) {
  if (!extensions_) {
    extensions_ = TRY(parse_greeting(packet));
    return {};
  }
  Reply reply = TRY(parse_reply(packet));
  const auto slot = slots_.find(reply.id);
  if (slot == slots_.end() || slot->second.reply) {
    return fail(Fault::corrupt, "a reply to no request");
  }
  slot->second.reply = std::move(reply);
  if (!slot->second.wanted) forget(slot->first);
  return {};
}

Failure Session::break_off(Error error) {
  problem_ = error;
  return Failure(std::move(error));
}

}  // namespace strewfs::sftp
