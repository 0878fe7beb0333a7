#include "backends/member.h"

#include "backends/guard.h"
#include "base/units.h"

namespace strewfs {

using namespace std::chrono_literals;

Member::Member(MemberSetup setup, const Key& volume_key)
    : setup_(std::move(setup)),
      guard_(std::make_shared<Guard>(setup_, volume_key)),
      workers_({.threads = static_cast<std::size_t>(setup_.max_connections), .patience = 1s}) {}

BackendId Member::id() const { return guard_->id(); }

MemberHealth Member::health() const { return guard_->health(); }

std::string Member::problem() const {
  const MemberHealth now = health();
  if (!now.online) return now.problem.message;
  if (stalled()) return fmt::format("no answer in {}", format_duration(silence()));
  return now.write_problem ? now.write_problem->message : "";
}

bool Member::online() {
  if (guard_->begin_check()) {
    const bool started = workers_.submit([guard = guard_, stop = stop_.get_token()] {
      std::ignore = guard->space(stop);  // The outcome is kept as its health.
      guard->end_check();
    });
    if (!started) guard_->end_check();
  }
  return guard_->online();
}

const std::shared_ptr<Speedometer>& Member::speedometer() const { return guard_->speedometer(); }

void Member::await_answer(Instant since) { guard_->await_answer(since); }

void Member::doubt(Instant since) {
  await_answer(since);
  std::ignore = online();
}

Duration Member::silence() const { return guard_->silence(); }

bool Member::stalled() const {
  const Duration silent = silence();
  return silent > 1s && seconds_in(silent) > 10 * speedometer()->speed().median_delay();
}

void Member::report_timeout(Duration timeout, const Error& problem) {
  guard_->go_offline(problem, false);
  guard_->shun(10 * timeout);
}

Instant Member::last_progress() const { return guard_->heart().last(); }

void Member::note_reserve_filled() { guard_->note_reserve_filled(); }

void Member::banish(const Error& problem) { guard_->go_offline(problem, true); }

bool Member::submit(std::function<void(Backend&)> call) {
  return workers_.submit([guard = guard_, task = std::move(call)] {
    const Heartbeat::Scope scope(guard->heart());
    task(*guard);
  });
}

}  // namespace strewfs
