#include "backends/guard.h"

#include <algorithm>

#include "base/log.h"
#include "base/text.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

constexpr const char* kClaimPrefix = "catalog/claims/";

constexpr Duration kCheckEvery = 1s;
constexpr Duration kCheckDoubtedEvery = 250ms;

// Each look at a remote marker costs a round trip, and perhaps money.
constexpr Duration kCheckRemoteEvery = 5s;
constexpr Duration kTrustRemoteFor = 10s;

// The first checks follow one another at once, to learn the backend's delay.
constexpr int kQuickChecks = 6;

// After this long without a check, silence from before proves nothing.
constexpr Duration kForgetSilenceAfter = 5s;

}  // namespace

Guard::Guard(const MemberSetup& setup, Key volume_key)
    : name_(setup.name), inner_(setup.backend), volume_key_(std::move(volume_key)) {
  health_.problem = fail(Fault::unreachable, "it has not answered yet").error();
}

template <typename T>
Result<T> Guard::observe(Result<T> result, const std::stop_token& stop) {
  if (!result && stop.stop_requested()) return result;
  if (!result && result.error().fault == Fault::unreachable) {
    go_offline(result.error(), false);
  } else {
    note_answer();
  }
  return result;
}

template <typename Put>
auto Guard::put_with_reserve(ReserveFor purpose, const std::stop_token& stop, const Put& put) {
  constexpr int kMostPieces = 16;
  auto stored = put();
  for (int pieces = 0; pieces < kMostPieces; ++pieces) {
    if (stored || stored.error().fault != Fault::no_space) break;
    if (!spend_reserve(*inner_, purpose, stop).value_or(false)) break;
    stored = put();
    const std::scoped_lock lock(mutex_);
    if (health_.reserve_spent++ == 0)
      log::warning("backend {} is full, and now uses its reserve for the catalog", quote(name_));
  }
  return stored;
}

Status Guard::put(const std::string& name, Bytes bytes, std::stop_token stop) {
  TRY(verify_unless_fresh(stop));
  const auto put = [&] { return inner_->put(name, bytes, stop); };
  const Status stored =
      name.starts_with(kClaimPrefix) ? put_with_reserve(ReserveFor::claim, stop, put) : put();
  note_put(stored, bytes.size(), stop);
  TRY(observe(stored, stop));
  // The disk may have been unplugged in between. A remote driver would have found no folder.
  return is_remote() ? Status{} : verify(stop);
}

Result<std::vector<Listed>> Guard::put_then_list(const std::string& name, Bytes bytes,
                                                 const std::string& folder, std::stop_token stop) {
  TRY(verify_unless_fresh(stop));
  auto listed = put_with_reserve(ReserveFor::record, stop,
                                 [&] { return inner_->put_then_list(name, bytes, folder, stop); });
  note_put(listed ? Status{} : Failure(listed.error()), bytes.size(), stop);
  std::vector<Listed> names = TRY(observe(std::move(listed), stop));
  if (!is_remote() || names.empty()) TRY(verify(stop));
  return names;
}

Result<Buffer> Guard::get(const std::string& name, std::uint64_t offset, std::uint64_t length,
                          std::stop_token stop) {
  if (!online()) TRY(verify(stop));
  Result<Buffer> bytes = inner_->get(name, offset, length, stop);
  const auto stayed_busy = [&] {
    return !bytes && bytes.error().fault == Fault::unreachable && bytes.error().code == kStayedBusy;
  };
  if (stayed_busy()) {
    // A server that gives its marker, and still not this, has a bad sector there.
    TRY(verify(stop));
    bytes = inner_->get(name, offset, length, stop);
    if (stayed_busy()) bytes = fail(Fault::failed, "{}", bytes.error().message);
  }
  bytes = observe(std::move(bytes), stop);
  // One unreadable object is no reason to shun the others, if the marker is still there.
  if (!bytes && bytes.error().fault != Fault::unreachable) TRY(verify(stop));
  return bytes;
}

Result<std::optional<Buffer>> Guard::peek(const std::string& name, std::uint64_t length,
                                          std::stop_token stop) {
  if (!online()) TRY(verify(stop));
  return observe(inner_->peek(name, length, stop), stop);
}

Status Guard::remove(const std::string& name, std::stop_token stop) {
  TRY(verify_unless_fresh(stop));
  return observe(inner_->remove(name, stop), stop);
}

Result<std::vector<Listed>> Guard::list(const std::string& folder, std::stop_token stop) {
  // Before and after, as an unplugged disk lists as empty.
  TRY(verify_unless_fresh(stop));
  std::vector<Listed> names = TRY(observe(inner_->list(folder, stop), stop));
  if (!is_remote() || names.empty()) TRY(verify(stop));
  return names;
}

Result<std::optional<DiskSpace>> Guard::space(std::stop_token stop) {
  TRY(verify(stop));
  return measure(stop);
}

Status Guard::verify_unless_fresh(const std::stop_token& stop) {
  if (is_remote()) {
    const std::scoped_lock lock(mutex_);
    if (health_.online && SteadyClock::now() - verified_ < kTrustRemoteFor) return {};
  }
  return verify(stop);
}

Status Guard::verify(const std::stop_token& stop) {
  Speedometer::Timing timing(speedometer_, 0);
  Result<BackendId> found = read_marker(*inner_, volume_key_, stop);
  if (found) timing.arrived();
  if (found || (found.error().fault != Fault::unreachable && !stop.stop_requested())) note_answer();
  BackendId known = 0;
  if (found && !id_.compare_exchange_strong(known, *found) && known != *found) {
    found = fail(Fault::failed,
                 "it now has the marker of another of this volume's backends; mount again");
  }
  if (!found && !stop.stop_requested()) {
    {
      const std::scoped_lock lock(mutex_);
      verified_ = std::max(verified_, timing.asked());
    }
    go_offline(found.error(), false);
  }
  if (!found) return fail(Fault::unreachable, "{}", found.error().message);

  const std::scoped_lock lock(mutex_);
  if (banished_) return fail(Fault::unreachable, "{}", health_.problem.message);
  if (timing.asked() < verified_) return {};  // A later look has told how it stands.
  if (!health_.online && was_lost_) log::info("backend {} is online", quote(name_));
  health_.online = true;
  health_.problem = {};
  verified_ = timing.asked();
  return {};
}

Result<std::optional<DiskSpace>> Guard::measure(const std::stop_token& stop) {
  const Instant started = SteadyClock::now();
  const std::optional<DiskSpace> space = TRY(inner_->space(stop));
  const std::scoped_lock lock(mutex_);
  if (started >= health_.measured) {
    health_.space = space;
    health_.measured = started;
  }
  return space;
}

void Guard::note_answer() {
  heart_.beat();
  const std::scoped_lock lock(mutex_);
  awaited_since_.reset();
}

// A backend that is read-only or full still serves reads, so it stays online.
void Guard::note_put(const Status& stored, std::uint64_t bytes, const std::stop_token& stop) {
  if (!is_remote()) std::ignore = measure(stop);  // Stale figures are mended by the next check.
  if (stop.stop_requested()) return;
  const std::scoped_lock lock(mutex_);
  if (is_remote() && stored && health_.space) {
    health_.space->free = excess(health_.space->free, bytes);
  }
  if (!stored && !health_.write_problem) {
    log::warning("backend {} takes no writes: {}", quote(name_), stored.error().message);
  }
  shun_for_ = stored ? Duration{} : std::clamp<Duration>(2 * shun_for_, 1s, 60s);
  health_.shunned_until = std::max(health_.shunned_until, SteadyClock::now() + shun_for_);
  health_.write_problem = stored ? std::nullopt : std::optional(stored.error());
}

MemberHealth Guard::health() const {
  const std::scoped_lock lock(mutex_);
  return health_;
}

bool Guard::online() const {
  const std::scoped_lock lock(mutex_);
  return health_.online;
}

Duration Guard::silence() const {
  const std::scoped_lock lock(mutex_);
  if (!awaited_since_) return {};
  return std::chrono::duration_cast<Duration>(SteadyClock::now() -
                                              std::max(*awaited_since_, heart_.last()));
}

void Guard::shun(Duration duration) {
  const std::scoped_lock lock(mutex_);
  health_.shunned_until = std::max(health_.shunned_until, SteadyClock::now() + duration);
}

void Guard::note_reserve_filled() {
  const std::scoped_lock lock(mutex_);
  health_.reserve_spent = 0;
}

void Guard::go_offline(const Error& problem, bool for_good) {
  const std::scoped_lock lock(mutex_);
  if (banished_) return;
  if (health_.online) {
    ++health_.outages;
    log::warning("backend {} is offline: {}", quote(name_), problem.message);
    checked_ = SteadyClock::now();
  }
  was_lost_ = true;
  banished_ = for_good;
  health_.online = false;
  health_.problem = problem;
}

void Guard::await_answer(Instant since) {
  const std::scoped_lock lock(mutex_);
  awaited_since_ = std::min(since, awaited_since_.value_or(since));
}

bool Guard::begin_check() {
  const Instant now = SteadyClock::now();
  const std::scoped_lock lock(mutex_);
  Duration every = kCheckEvery;
  if (health_.online && is_remote()) every = checks_ < kQuickChecks ? 0s : kCheckRemoteEvery;
  if (health_.online && awaited_since_) every = std::min(every, kCheckDoubtedEvery);
  if (checking_ || now - checked_ < every) return false;
  if (!awaited_since_ || (!health_.online && now - checked_ > kForgetSilenceAfter)) {
    awaited_since_ = now;
  }
  checks_ = std::min(checks_ + 1, kQuickChecks);
  checking_ = true;
  return true;
}

void Guard::end_check() {
  const std::scoped_lock lock(mutex_);
  checking_ = false;
  checked_ = SteadyClock::now();
}

}  // namespace strewfs
