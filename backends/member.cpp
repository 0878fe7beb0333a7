#include "backends/member.h"

#include <algorithm>
#include <atomic>
#include <mutex>

#include "base/heartbeat.h"
#include "base/log.h"
#include "base/text.h"

namespace strewfs {

using namespace std::chrono_literals;

// Checks the marker around calls and keeps the member's health.
class Member::Guard final : public Backend {
 public:
  Guard(const MemberSetup& setup, Key volume_key)
      : name_(setup.name), inner_(setup.backend), volume_key_(std::move(volume_key)) {
    health_.problem = fail(Fault::unreachable, "it has not answered yet").error();
  }

  Status create(std::stop_token stop) override { return inner_->create(stop); }

  Status put(const std::string& name, Bytes bytes, std::stop_token stop) override {
    TRY(verify(stop));
    const Status stored = inner_->put(name, bytes, stop);
    std::ignore = measure(stop);  // Stale figures are mended by the next check.
    if (!stop.stop_requested()) note_put(stored);
    TRY(observe(stored, stop));
    return verify(stop);  // The disk may have been unplugged in between.
  }

  Result<Buffer> get(const std::string& name, std::uint64_t offset, std::uint64_t length,
                     std::stop_token stop) override {
    if (!health().online) TRY(verify(stop));
    Result<Buffer> bytes = inner_->get(name, offset, length, stop);
    // One unreadable object is no reason to shun the others, if the marker is still there.
    if (!bytes && bytes.error().fault != Fault::unreachable) {
      TRY(verify(stop));
      return bytes;
    }
    return observe(std::move(bytes), stop);
  }

  Status remove(const std::string& name, std::stop_token stop) override {
    TRY(verify(stop));
    return observe(inner_->remove(name, stop), stop);
  }

  Result<std::vector<Listed>> list(const std::string& folder, std::stop_token stop) override {
    // Before and after, as an unplugged disk lists as empty.
    TRY(verify(stop));
    auto names = TRY(observe(inner_->list(folder, stop), stop));
    TRY(verify(stop));
    return names;
  }

  Result<std::optional<DiskSpace>> space(std::stop_token stop) override {
    TRY(verify(stop));
    return measure(stop);
  }

  [[nodiscard]] BackendId id() const { return id_; }
  [[nodiscard]] Heartbeat& heart() { return heart_; }

  void shun(Duration duration) {
    const std::scoped_lock lock(mutex_);
    health_.shunned_until = std::max(health_.shunned_until, SteadyClock::now() + duration);
  }

  [[nodiscard]] MemberHealth health() const {
    const std::scoped_lock lock(mutex_);
    return health_;
  }

  // True for one caller when it is time to look again; that caller must call `end_check`.
  bool begin_check() {
    const std::scoped_lock lock(mutex_);
    if (checking_ || SteadyClock::now() < next_check_) return false;
    checking_ = true;
    return true;
  }

  void end_check() {
    const std::scoped_lock lock(mutex_);
    checking_ = false;
    next_check_ = SteadyClock::now() + kCheckEvery;
  }

  void go_offline(const Error& problem, bool for_good) {
    const std::scoped_lock lock(mutex_);
    if (banished_) return;
    if (health_.online) log::warning("backend {} is offline: {}", quote(name_), problem.message);
    was_lost_ = true;
    banished_ = for_good;
    health_.online = false;
    health_.problem = problem;
    next_check_ = SteadyClock::now() + kCheckEvery;
  }

 private:
  static constexpr Duration kCheckEvery = 1s;

  Status verify(const std::stop_token& stop) {
    Result<BackendId> found = read_marker(*inner_, volume_key_, stop);
    BackendId known = 0;
    if (found && !id_.compare_exchange_strong(known, *found) && known != *found) {
      found = fail(Fault::failed,
                   "it now has the marker of another of this volume's backends; mount again");
    }
    if (!found && !stop.stop_requested()) go_offline(found.error(), false);
    if (!found) return fail(Fault::unreachable, "{}", found.error().message);

    const std::scoped_lock lock(mutex_);
    if (banished_) return fail(Fault::unreachable, "{}", health_.problem.message);
    if (!health_.online && was_lost_) log::info("backend {} is online", quote(name_));
    health_.online = true;
    health_.problem = {};
    return {};
  }

  Result<std::optional<DiskSpace>> measure(const std::stop_token& stop) {
    const Instant started = SteadyClock::now();
    const std::optional<DiskSpace> space = TRY(inner_->space(stop));
    const std::scoped_lock lock(mutex_);
    if (started >= health_.measured) {
      health_.space = space;
      health_.measured = started;
    }
    return space;
  }

  template <typename T>
  Result<T> observe(Result<T> result, const std::stop_token& stop) {
    if (!result && result.error().fault == Fault::unreachable && !stop.stop_requested()) {
      go_offline(result.error(), false);
    }
    return result;
  }

  // A backend that is read-only or full still serves reads, so it stays online.
  void note_put(const Status& stored) {
    const std::scoped_lock lock(mutex_);
    if (!stored && !health_.write_problem) {
      log::warning("backend {} takes no writes: {}", quote(name_), stored.error().message);
    }
    shun_for_ = stored ? Duration{} : std::clamp<Duration>(2 * shun_for_, 1s, 60s);
    health_.shunned_until = std::max(health_.shunned_until, SteadyClock::now() + shun_for_);
    health_.write_problem = stored ? std::nullopt : std::optional(stored.error());
  }

  const std::string name_;
  const std::shared_ptr<Backend> inner_;
  const Key volume_key_;
  std::atomic<BackendId> id_ = 0;
  Heartbeat heart_;

  mutable std::mutex mutex_;
  MemberHealth health_;
  Instant next_check_;
  Duration shun_for_{};
  bool checking_ = false;
  bool was_lost_ = false;
  bool banished_ = false;
};

Member::Member(MemberSetup setup, const Key& volume_key)
    : setup_(std::move(setup)),
      guard_(std::make_shared<Guard>(setup_, volume_key)),
      workers_({.threads = static_cast<std::size_t>(setup_.max_connections), .patience = 1s}) {}

BackendId Member::id() const { return guard_->id(); }

MemberHealth Member::health() const { return guard_->health(); }

bool Member::online() {
  if (guard_->begin_check()) {
    const bool started = workers_.submit([guard = guard_] {
      std::ignore = guard->space({});  // The outcome is kept as its health.
      guard->end_check();
    });
    if (!started) guard_->end_check();
  }
  return guard_->health().online;
}

void Member::report_timeout(Duration timeout, const Error& problem) {
  guard_->go_offline(problem, false);
  guard_->shun(10 * timeout);
}

Instant Member::last_progress() const { return guard_->heart().last(); }

void Member::banish(const Error& problem) { guard_->go_offline(problem, true); }

bool Member::submit(std::function<void(Backend&)> call) {
  return workers_.submit([guard = guard_, task = std::move(call)] {
    const Heartbeat::Scope scope(guard->heart());
    task(*guard);
    guard->heart().beat();
  });
}

}  // namespace strewfs
