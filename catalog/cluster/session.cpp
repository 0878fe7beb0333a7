#include "catalog/cluster/session.h"

#include <algorithm>

#include "base/envelope.h"
#include "base/interruption.h"
#include "base/log.h"
#include "base/pause.h"
#include "base/text.h"
#include "catalog/cluster/etcd.h"

namespace strewfs::cluster {
namespace {

using namespace std::chrono_literals;

// Every change puts this key, so its revision is the volume's, whatever else etcd holds.
constexpr const char* kClock = "clock";

constexpr Duration kRetryAfter = 50ms;
constexpr Duration kCompactEvery = 10s;

Error lease_ran_out() {
  return fail(Fault::unreachable, "this machine's lease in etcd has ended").error();
}

Revision clock_in(const Etcd::Reply& reply) {
  return reply.events.empty() ? 0 : reply.events.front().revision;
}

Error went_back() {
  return fail(Fault::unreachable, "etcd has gone back to an earlier state").error();
}

Revision clock_on(const Board& board) {
  const Posting* clock = board.find(kClock);
  return clock != nullptr ? clock->modified : 0;
}

}  // namespace

Session::Session(const Settings& settings, Key volume_key, Duration io_timeout)
    : key_(std::move(volume_key)),
      time_to_live_(settings.lease),
      io_timeout_(io_timeout),
      // Two endpoints may be silent, and the third still renews the lease in time.
      etcd_(std::make_unique<Etcd>(
          settings, fmt::format("strewfs/{}/", to_hex(volume_id(key_))),
          std::max<Duration>(500ms, std::min(time_to_live_, io_timeout_) / 4))) {}

Result<std::unique_ptr<Session>> Session::open(const Settings& settings, const Key& volume_key,
                                               Duration io_timeout) {
  std::unique_ptr<Session> session(new Session(settings, volume_key, io_timeout));
  TRY(session->begin());
  return session;
}

Session::~Session() {
  end();
  if (renewer_.joinable()) renewer_.join();
  if (follower_.joinable()) follower_.join();
  for (std::size_t tried = 0; lease_ != 0 && tried < etcd_->endpoints(); ++tried) {
    if (etcd_->revoke(lease_, {})) break;
  }
}

template <typename Call>
auto Session::insist(Instant deadline, const Call& call) -> decltype(call()) {
  for (std::size_t attempt = 1;; ++attempt) {
    auto result = call();
    if (result) return result;
    if (result.error().fault == Fault::not_found) end(lease_ran_out());
    if (const std::optional<End> end = ended()) return Failure(end->why);
    if (SteadyClock::now() >= deadline) return result;
    TRY(Interruption::check());
    if (attempt % etcd_->endpoints() == 0) pause(kRetryAfter, stop_token());
  }
}

Status Session::begin() {
  // Long enough for an election, and for every endpoint to have its turn.
  const Instant deadline = SteadyClock::now() + std::min<Duration>(io_timeout_, 8s);
  const Etcd::Reply granted = TRY(insist(deadline, [&] {
    renewed_ = SteadyClock::now();
    return etcd_->grant(time_to_live_, stop_token());
  }));
  lease_ = granted.lease;
  etcd_id_ = granted.cluster;
  renewer_ = std::thread(&Session::keep_alive, this);
  const Change arrival{.puts = {{own_key(kMembers), "", lease_}}};
  TRY(insist(this->deadline(), [&] { return etcd_->change(arrival, kClock, stop_token()); }));
  Board board = TRY(insist(this->deadline(), [&] { return etcd_->read_all(stop_token()); }));
  update([&](Board& shown) { shown = std::move(board); });
  follower_ = std::thread(&Session::follow, this);
  return {};
}

std::string Session::own_key(std::string_view prefix) const {
  return std::string(prefix) + hex_key(lease_);
}

bool Session::is_in_touch() const {
  // The margin is for clocks that run at different rates.
  return !stop_.stop_requested() &&
         SteadyClock::now() - renewed_.load() < std::min(time_to_live_ * 4 / 5, io_timeout_);
}

Instant Session::deadline() const {
  return std::max<Instant>(renewed_.load() + io_timeout_,
                           SteadyClock::now() + std::min<Duration>(1s, io_timeout_));
}

Failure Session::gave_up(std::string_view what) const {
  if (trouble_.empty()) return fail(Fault::unreachable, "gave up waiting for {}", what);
  return fail(Fault::unreachable, "this machine is cut off from its cluster: {}", trouble_);
}

Error Session::why_out_of_touch() const {
  const std::scoped_lock lock(mutex_);
  return gave_up("etcd").error();
}

Status Session::await(Instant deadline, std::string_view what, const Condition& holds) {
  std::unique_lock lock(mutex_);
  const auto is_over = [&] { return end_ || holds(board_); };
  while (!changed_.wait_for(lock, Interruption::kPollEvery, is_over)) {
    if (SteadyClock::now() >= deadline) return gave_up(what);
    lock.unlock();
    TRY(Interruption::check());
    lock.lock();
  }
  return end_ ? Status(Failure(end_->why)) : Status{};
}

Status Session::await_touch(Instant deadline) {
  return await(deadline, "etcd", [&](const Board&) { return is_in_touch(); });
}

Session::Known Session::known() const {
  return look([](const Board& board) { return Known{board.revision, clock_on(board)}; });
}

Status Session::await_revision(Revision wanted, Known before, Revision answered, Instant deadline) {
  // A restore may raise etcd's own revision, but not the clock's.
  if (answered < before.revision || wanted < before.clock) end(went_back());
  return await(deadline, "etcd's events",
               [&](const Board& board) { return board.revision >= wanted; });
}

Result<bool> Session::change(Change change, Instant deadline) {
  change.guards.push_back({{own_key(kMembers)}, GuardKind::leased_to, lease_});
  change.puts.push_back({kClock});
  const Known before = known();
  // An etcd that was restored from a backup may have the lease, and lack what came after.
  if (before.clock != 0)
    change.guards.push_back({{kClock}, GuardKind::put_at_or_since, before.clock});
  const Etcd::Reply reply =
      TRY(insist(deadline, [&] { return etcd_->change(change, kClock, stop_token()); }));
  TRY(await_revision(reply.succeeded ? reply.revision : clock_in(reply), before, reply.revision,
                     deadline));
  return reply.succeeded;
}

Status Session::refresh(Instant deadline) {
  const Known before = known();
  const Etcd::Reply reply =
      TRY(insist(deadline, [&] { return etcd_->read(kClock, stop_token()); }));
  return await_revision(clock_in(reply), before, reply.revision, deadline);
}

Status Session::evict(LeaseId lease, Instant deadline) {
  TRY(insist(deadline, [&] { return etcd_->revoke(lease, stop_token()); }));
  return await(deadline, "etcd's events", [&](const Board& board) {
    return board.find(std::string(kMembers) + hex_key(lease)) == nullptr;
  });
}

bool Session::rest(Duration longest, std::uint64_t& seen) {
  std::unique_lock lock(mutex_);
  changed_.wait_for(lock, longest, [&] { return end_ || wakes_ != seen; });
  seen = wakes_;
  return !end_;
}

void Session::wake() {
  {
    const std::scoped_lock lock(mutex_);
    ++wakes_;
  }
  changed_.notify_all();
}

void Session::end() {
  end(fail(Fault::failed, "this machine is leaving its cluster").error(), true);
}

void Session::end(Error why, bool is_final) {
  const std::scoped_lock lock(mutex_);
  if (!end_) end_ = {std::move(why), is_final};
  stop_.request_stop();
  changed_.notify_all();
}

std::optional<Session::End> Session::ended() const {
  if (!stop_.stop_requested()) return std::nullopt;
  const std::scoped_lock lock(mutex_);
  return end_;
}

void Session::keep_alive() {
  const Duration period = std::max(std::min(time_to_live_, io_timeout_) / 5, kRetryAfter);
  Revision compacted = 0;
  Revision settled = 0;  // What the board showed at `noted`.
  Instant noted = SteadyClock::now();
  bool is_cut_off = false;
  for (Duration wait = period; pause(wait, stop_token());) {
    const Instant sent = SteadyClock::now();
    const Result<Etcd::Reply> reply = etcd_->keep_alive(lease_, stop_token());
    if (reply && reply->seconds_to_live == 0) end(lease_ran_out());
    if (ended()) return;
    if (reply) renewed_ = sent;
    wait = reply ? period : kRetryAfter;
    const bool was_cut_off = std::exchange(is_cut_off, !reply && !is_in_touch());
    if (is_cut_off && !was_cut_off) log::error("changes wait: {}", reply.error().message);
    if (was_cut_off && !is_cut_off) log::info("etcd answers again");
    {
      const std::scoped_lock lock(mutex_);
      trouble_ = reply ? "" : reply.error().message;
    }
    changed_.notify_all();
    if (!reply || sent - noted < kCompactEvery) continue;
    if (settled > compacted && etcd_->compact(settled, stop_token())) compacted = settled;
    settled = look([](const Board& board) { return board.revision; });
    noted = sent;
  }
}

void Session::update(const std::function<void(Board&)>& change) {
  const bool is_member = [&] {
    const std::scoped_lock lock(mutex_);
    const Revision before = board_.revision;
    change(board_);
    ++wakes_;
    return board_.revision >= before && board_.find(own_key(kMembers)) != nullptr;
  }();
  if (!is_member) end(lease_ran_out());
  changed_.notify_all();
}

void Session::follow() {
  bool was_failing = false;
  while (!ended()) {
    // From the last revision, not the next: a watch that begins just where etcd 3.4 has compacted
    // misses what was erased there.
    const Known before = known();
    const auto take = [&](std::vector<Event> events) {
      std::erase_if(events, [&](const Event& event) { return event.revision <= before.revision; });
      if (events.empty()) return;
      update([&](Board& board) {
        for (Event& event : events) {
          board.revision = event.revision;
          board.postings.erase(event.key);
          if (event.posting) board.postings[event.key] = std::move(*event.posting);
        }
      });
    };
    const Instant began = SteadyClock::now();
    Status watched = etcd_->watch(before.revision, take, stop_token());
    if (!watched && watched.error().fault == Fault::not_found) {
      Result<Board> board = etcd_->read_all(stop_token());
      watched = board ? Status{} : Failure(board.error());
      if (board && clock_on(*board) < before.clock) end(went_back());
      if (board) update([&](Board& shown) { shown = std::move(*board); });
    }
    if (!std::exchange(was_failing, !watched) && !watched && !ended()) {
      log::warning("cannot follow {}", watched.error().message);
    }
    if (SteadyClock::now() - began < kRetryAfter) pause(kRetryAfter, stop_token());
  }
}

}  // namespace strewfs::cluster
