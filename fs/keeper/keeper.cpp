#include "fs/keeper/keeper.h"

#include <algorithm>
#include <cmath>

#include "availability/introspection.h"
#include "base/interruption.h"
#include "base/log.h"
#include "base/text.h"
#include "fs/keeper/rounds.h"

namespace strewfs {

using namespace std::chrono_literals;

Result<std::unique_ptr<Keeper>> Keeper::start(Needs needs, KeeperSettings settings) {
  sql::Connection database = TRY(needs.catalog.connect());
  std::unique_ptr<Keeper> keeper(new Keeper(std::move(needs), std::move(settings)));
  TRY(keeper->recall_draining());
  Keeper* self = keeper.get();
  const Needs& has = self->needs_;
  self->observer_.emplace(
      Observer::Needs{has.fleet, has.store.placer(), has.catalog, self->logbook_, self->alerts_,
                      [self] { return self->settings(); }, [self] { self->wake(true); }});
  has.store.reader().fetcher().tell_damage(
      [self](PackId pack, const RandomId& fragment) { self->note_damage(pack, fragment); });
  has.store.admission().ask_for_room(
      [self](std::uint64_t bytes) { return self->make_room(bytes); });
  self->thread_ = std::thread([self, rounds = std::make_unique<Rounds>(
                                         *self, std::move(database))] { self->work(*rounds); });
  return keeper;
}

Keeper::Keeper(Needs needs, KeeperSettings settings)
    : needs_(std::move(needs)),
      logbook_(needs_.disk, needs_.logbook_path, needs_.catalog),
      clock_(needs_.disk, needs_.clock_path, needs_.last_in_use),
      alerts_(needs_.state_dir),
      settings_(std::move(settings)) {}

Keeper::~Keeper() {
  needs_.store.reader().fetcher().tell_damage({});
  needs_.store.admission().ask_for_room({});
  stop_.request_stop();
  if (thread_.joinable()) thread_.join();
}

void Keeper::stop() {
  stop_.request_stop();
  if (thread_.joinable()) thread_.join();
  observer_.reset();
  std::ignore = logbook_.save_locally();  // Without it, a minute of watching is lost.
  std::ignore = clock_.save();
}

KeeperSettings Keeper::settings() const {
  const std::scoped_lock lock(mutex_);
  return settings_;
}

void Keeper::watch_health(Health health) {
  const std::scoped_lock lock(mutex_);
  health_ = std::move(health);
}

void Keeper::reconfigure(KeeperSettings settings) {
  {
    const std::scoped_lock lock(mutex_);
    settings_ = std::move(settings);
  }
  std::ignore = recall_draining();  // It could be read at the mount, and names may have changed.
  wake(true);
}

void Keeper::wake(bool reconsider) {
  const std::scoped_lock lock(mutex_);
  woken_ = true;
  reconsider_ |= reconsider;
  changed_.notify_all();
}

void Keeper::note_damage(PackId pack, const RandomId& fragment) {
  constexpr std::size_t kMostWaiting = 65536;  // The scrub finds what is dropped.
  if (const std::scoped_lock lock(mutex_); damage_.size() < kMostWaiting) {
    damage_.emplace(pack, fragment);
  }
  wake(false);
}

void Keeper::work(Rounds& rounds) {
  const std::stop_token stop = stop_.get_token();
  const Interruption interruption([&] { return stop.stop_requested(); });
  CheckPace pace(1, 16);
  Duration rest = 1s;
  Instant clock_saved = SteadyClock::now();
  std::unique_lock lock(mutex_);
  woken_ = false;  // A mount's first second is left to those who use it.
  while (true) {
    changed_.wait_for(lock, stop, rest,
                      [&] { return woken_ || job_ || pleas_ != pleas_answered_; });
    if (stop.stop_requested()) return;
    woken_ = false;
    const std::function<Status(Rounds&)> job = job_;
    const bool reconsider = std::exchange(reconsider_, false);
    lock.unlock();
    if (reconsider) rounds.reconsider();
    const Status outcome = job ? job(rounds) : Status{};
    const bool worked = !job && rounds.round();
    alert_on_health();
    if (SteadyClock::now() - clock_saved >= 1min) {
      clock_saved = SteadyClock::now();
      std::ignore = clock_.save();
    }
    rest = std::chrono::seconds(std::lround(pace.after(worked)));
    if (worked) rest = 50ms;
    lock.lock();
    if (job) {
      job_ = nullptr;
      job_outcome_ = outcome;
    }
    changed_.notify_all();
  }
}

void Keeper::alert_on_health() {
  std::unique_lock lock(mutex_);
  const Health health = health_;
  const std::string command = settings_.on_alert;
  lock.unlock();
  if (!health || command.empty()) return;
  const auto [state, why] = health();
  if (std::exchange(last_health_, state) != state) alerts_.raise(command, {state, "", why});
}

Status Keeper::run(Job job) {
  return await_job([job](Rounds& rounds) { return rounds.run(job); });
}

Status Keeper::reclaim(const Waivers& waivers) {
  return await_job([waivers](Rounds& rounds) { return rounds.reclaim(waivers); });
}

Status Keeper::await_job(std::function<Status(Rounds&)> job) {
  const std::stop_token stop = stop_.get_token();
  const Failure unmounting = fail(Fault::failed, "the volume is being unmounted");
  std::unique_lock turn(job_mutex_, std::defer_lock);
  if (!turn.try_lock_for(1s)) {
    return fail(Fault::failed,
                "a heal, scrub, drain or reclaim is running already; `strewfs status` shows it");
  }
  std::unique_lock lock(mutex_);
  job_ = std::move(job);
  changed_.notify_all();
  if (!changed_.wait(lock, stop, [&] { return !job_; })) return unmounting;
  if (const std::optional<Error> fence = needs_.log.fenced()) return Failure(*fence);
  return job_outcome_;
}

bool Keeper::make_room(std::uint64_t bytes) {
  std::unique_lock lock(mutex_);
  if (!settings_.automatic) return false;
  wanted_bytes_ = std::max(wanted_bytes_, bytes);
  const std::uint64_t plea = ++pleas_;
  changed_.notify_all();
  const Instant deadline = SteadyClock::now() + needs_.fleet.io_timeout();
  while (pleas_answered_ < plea && SteadyClock::now() < deadline && !stop_.stop_requested()) {
    changed_.wait_for(lock, Interruption::kPollEvery);
    lock.unlock();
    if (!Interruption::check()) return false;
    lock.lock();
  }
  lock.unlock();
  const bool is_blocked = needs_.store.backlog().lacks_space() ||
                          needs_.log.backlog().stalled.value_or(Error{}).fault == Fault::no_space;
  return !is_blocked && needs_.store.admission().has_room(bytes);
}

Status Keeper::recall_draining() {
  const auto note =
      TRY(needs_.catalog.read([](const View& view) { return view.find<Note>({Note::kDraining}); }));
  std::vector<BackendId> ids;
  if (note) ids = TRY(wire::decode<std::vector<BackendId>>(bytes_of(note->value)));
  std::set<std::string> names;
  for (const BackendId id : ids) {
    if (const Member* member = needs_.fleet.find(id)) names.insert(member->name());
  }
  const std::scoped_lock lock(mutex_);
  if (names == draining_) return {};
  needs_.store.placer().set_draining(names);
  draining_ = std::move(names);
  woken_ = reconsider_ = true;
  changed_.notify_all();
  return {};
}

Result<BackendId> Keeper::set_draining(const std::string& name, bool draining) {
  const std::vector<Member*> members = needs_.fleet.members();
  const auto member = std::ranges::find(members, name, &Member::name);
  if (member == members.end()) {
    return fail(Fault::invalid, "the volume has no backend {}. `strewfs status` lists them.",
                quote(name));
  }
  BackendId id = (*member)->id();
  for (const KnownBackend& known : TRY(needs_.catalog.known_backends())) {
    if (id == 0 && needs_.fleet.find(known.id) == *member &&
        TRY(needs_.catalog.usage()).stored_bytes().contains(known.id))
      id = known.id;
  }
  Placer::Scene scene = needs_.store.placer().scene();
  for (std::size_t node = 0; node < scene.members.size(); ++node) {
    scene.topology.nodes[node].writable =
        scene.members[node] != *member && !watch_of(*scene.members[node]).draining;
  }
  Planner planner(needs_.store.placer().policy()->target);
  planner.observe(std::move(scene.topology));
  if (draining && !planner.plan({})) {
    return fail(
        Fault::failed,
        "the volume still needs {}: the others are too few for `survive`. Add a backend first.",
        quote(name));
  }
  TRY(needs_.catalog.change([&](Transaction& transaction) -> Status {
    const auto note = TRY(transaction.find<Note>({Note::kDraining}));
    std::vector<BackendId> ids;
    if (note) ids = TRY(wire::decode<std::vector<BackendId>>(bytes_of(note->value)));
    std::erase(ids, id);
    if (draining && id != 0) ids.push_back(id);
    transaction.put(Note{Note::kDraining, wire::encode(ids)});
    return {};
  }));
  TRY(recall_draining());
  wake(true);
  return id;
}

void Keeper::forget_history(const std::string& name) {
  logbook_.update(name, [](BackendLog& log) { log = {}; });
}

Keeper::Report Keeper::report() const {
  const std::scoped_lock lock(mutex_);
  return report_;
}

Keeper::Watch Keeper::watch_of(const Member& member) const {
  const BackendLog log = logbook_.of(member.name());
  const std::scoped_lock lock(mutex_);
  return {log, draining_.contains(member.name())};
}

}  // namespace strewfs
