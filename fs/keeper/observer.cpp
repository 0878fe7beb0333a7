#include "fs/keeper/observer.h"

#include <algorithm>
#include <cmath>

#include "availability/introspection.h"
#include "base/log.h"
#include "base/pause.h"
#include "base/text.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

constexpr Duration kTick = 500ms;
constexpr Duration kSaveEvery = 1min;

// A shorter outage is a blink, which starts nothing.
Duration blink(const KeeperSettings& settings) {
  return std::min<Duration>(5s, settings.repair_after);
}

bool is_down(const Member& member) { return !member.health().online || member.stalled(); }

// Backends do not all fail together; this machine's network or its bus does.
bool all_failed(const std::vector<Member*>& members, bool remote_only) {
  std::size_t count = 0;
  for (const Member* member : members) {
    if (remote_only && !member->setup().backend->is_remote()) continue;
    if (!is_down(*member)) return false;
    ++count;
  }
  return count > 1;
}

Placer::Estimate estimate(const Node& declared, const BackendLog& log, Duration learn_over) {
  const double watched = std::max(static_cast<double>(log.watched_ms), 1.0) / 1000;
  const double worth = seconds_in(learn_over);
  const double down = static_cast<double>(log.down_ms) / 1000 / watched;
  const double losses = static_cast<double>(log.losses) * kSecondsInYear / watched;
  return {corrected(declared.unavailability, down, watched, worth),
          corrected(declared.failures.losses_per_year, losses, watched, kLossesTakeLonger * worth)};
}

}  // namespace

Observer::Observer(Needs needs) : needs_(std::move(needs)) {
  correct_estimates(needs_.settings());
  thread_ = std::jthread([this](const std::stop_token& stop) { run(stop); });
}

NodeView Observer::view_of(const Member& member) const {
  const Duration outage(needs_.logbook.of(member.name()).outage_ms);
  if (!is_down(member) || outage == Duration{} || outage < blink(needs_.settings())) return {};
  return {.state = NodeView::State::out, .out_seconds = seconds_in(outage)};
}

void Observer::run(const std::stop_token& stop) {
  CheckPace pace(1, 60);
  Instant looked = SteadyClock::now();
  Instant next_probe = looked;
  Instant saved = looked;
  Instant shipped = looked;
  bool troubled = false;
  while (pause(kTick, stop)) {
    const KeeperSettings settings = needs_.settings();
    const Instant now = SteadyClock::now();
    // A machine that slept saw nothing meanwhile.
    const auto elapsed = std::chrono::duration_cast<Duration>(now - std::exchange(looked, now));
    troubled |= look(std::min(elapsed, 10 * kTick), settings);
    if (troubled || now >= next_probe) {
      std::ignore = needs_.fleet.online();  // The outcomes show in the members' health.
      next_probe =
          now + std::chrono::seconds(std::lround(pace.after(std::exchange(troubled, false))));
    }
    correct_estimates(settings);
    // Both are tried again in a minute.
    if (now - saved >= kSaveEvery) {
      saved = now;
      std::ignore = needs_.logbook.save_locally();
    }
    if (now - shipped >= kSaveEvery && needs_.catalog.changed_since()) {
      shipped = now;
      std::ignore = needs_.logbook.save_in_catalog();
    }
  }
}

bool Observer::look(Duration elapsed, const KeeperSettings& settings) {
  const std::vector<Member*> members = needs_.fleet.members();
  const bool all = all_failed(members, false);
  const bool all_remote = all_failed(members, true);
  const bool was_cut_off = std::exchange(cut_off_, all || all_remote);
  if (cut_off_ && !was_cut_off) {
    const std::string message = fmt::format(
        "no {}backend answers, so the fault is probably on this side, and none is blamed",
        all ? "" : "remote ");
    log::warning("{}", message);
    needs_.alerts.raise(settings.on_alert, {"cut_off", "", message});
  }
  bool troubled = cut_off_;
  for (const Member* member : members) {
    if (all || (all_remote && member->setup().backend->is_remote())) continue;
    const bool down = is_down(*member);
    const bool needs_sweep = settings.automatic && member->vetting().is_stale();
    if (book(*member, down, elapsed, settings) || needs_sweep) needs_.changed();
    troubled |= down;
  }
  return troubled;
}

// True if what the strategy sees of it has changed.
bool Observer::book(const Member& member, bool down, Duration elapsed,
                    const KeeperSettings& settings) {
  constexpr std::uint64_t kLongestMemory = Duration(std::chrono::years(1)).count();
  Duration before{};
  Duration after{};
  const auto passed = [&](Duration mark) {
    mark = std::max<Duration>(mark, 1ms);
    return before < mark && after >= mark;
  };
  needs_.logbook.update(member.name(), [&](BackendLog& log) {
    before = Duration(log.outage_ms);
    after = down ? before + elapsed : Duration{};
    log.outage_ms = after.count();
    log.watched_ms += elapsed.count();
    log.down_ms += down ? elapsed.count() : 0;
    log.outages += passed({}) ? 1 : 0;
    log.losses += passed(settings.repair_after) ? 1 : 0;
    if (log.watched_ms > 2 * kLongestMemory) {
      for (std::uint64_t* sum : {&log.watched_ms, &log.down_ms, &log.outages, &log.losses})
        *sum /= 2;
    }
  });
  const bool returned = !down && before > Duration{} && before >= blink(settings);
  if (passed(blink(settings))) {
    needs_.alerts.raise(settings.on_alert, {"backend_offline", member.name(), member.problem()});
  } else if (returned) {
    needs_.alerts.raise(settings.on_alert, {"backend_online", member.name(), "it answers again"});
  }
  return returned || passed(blink(settings)) || passed(settings.repair_after);
}

void Observer::correct_estimates(const KeeperSettings& settings) {
  // Each change has every layout planned anew, so small ones wait.
  const auto is_near = [](double now, double before) {
    return std::abs(now - before) <= 0.1 * before;
  };
  std::map<std::string, Placer::Estimate> estimates;
  std::map<std::string, Placer::Estimate> seen;
  const std::shared_ptr<const Policy> policy = needs_.placer.policy();
  bool differs = std::exchange(policy_, policy) != policy;
  for (const Node& node : policy->declared.nodes) {
    const BackendLog log = needs_.logbook.of(node.name);
    const Placer::Estimate now = estimate(node, log, settings.learn_over);
    const Placer::Estimate before = estimates_[node.name];
    differs |= !is_near(now.unavailability, before.unavailability) ||
               !is_near(now.losses_per_year, before.losses_per_year);
    // Backends that were declared alike stay so until one of them has failed.
    const bool as_declared = is_near(now.unavailability, node.unavailability) && log.losses == 0;
    estimates[node.name] =
        as_declared ? Placer::Estimate{node.unavailability, node.failures.losses_per_year} : now;
    seen[node.name] = now;
  }
  if (!differs) return;
  estimates_ = std::move(seen);
  needs_.placer.set_estimates(std::move(estimates));
  needs_.changed();
}

}  // namespace strewfs
