#include "tests/torture/life.h"

#include <future>

#include "base/log.h"
#include "base/pause.h"

namespace strewfs::test::torture {
namespace {

using namespace std::chrono_literals;
using Milliseconds = std::chrono::milliseconds;

constexpr int kUsers = 3;

// No call of a fair storm may wait for a suspect, so none may need this.
constexpr Duration kFairTimeout = 30s;
constexpr Duration kWildTimeout = 500ms;

std::optional<CodeSpec> any_code(int backends, int survive, Random& random) {
  const int width = static_cast<int>(random.between(survive + 1, backends));
  switch (random.below(4)) {
    case 0:
      return std::nullopt;
    case 1:
      return CodeSpec::best_for(backends - survive, backends);
    default:
      return CodeSpec::best_for(width - survive, width);
  }
}

// Their outcome is left to the checkers: with backends ailing, any of them may fail.
void run_jobs(Volume& volume, Random random, const std::stop_token& stop) {
  while (pause(Milliseconds(random.below(600)), stop)) {
    const auto job = static_cast<Keeper::Job>(random.below(3));
    log::info("torture: job {}", static_cast<int>(job));
    std::ignore = volume.keeper()->run(job);
  }
}

}  // namespace

Life::Life(std::uint64_t seed, Tally& tally)
    : random_(seed),
      tally_(tally),
      survive_(static_cast<int>(random_.between(1, 2))),
      setup_(static_cast<int>((2 * survive_) + 1 + random_.below(3)), survive_),
      is_remote_(random_.one_in(2)) {
  VolumeOptions& options = setup_.options();
  // Small, but not so small that a full pack counts as one to merge.
  options.store.pack_size = random_.between(5, 9) * 64 * kKiB;
  options.store.compress = !random_.one_in(4);
  options.store.reads.cache_folder = options.state_dir + "-cache";
  options.store.reads.cache_size = random_.below(3) * 2 * kMiB;
  options.take_over = true;
}

Status Life::run(const std::function<void()>& progress) {
  TRY(begin());
  for (std::uint64_t seasons = random_.between(1, 2); seasons > 0; --seasons) {
    choose_suspects();
    for (std::uint64_t storms = random_.between(2, 4); storms > 0; --storms) {
      progress();
      const bool wild = random_.one_in(3);
      const Status weathered = storm(wild);
      if (!weathered) return Failure(weathered.error().within(wild ? "wild storm" : "fair storm"));
    }
    progress();
    if (const Status calmed = calm(); !calmed) return Failure(calmed.error().within("calm"));
  }
  return {};
}

Status Life::begin() {
  const auto volume = TRY(setup_.open());
  for (int user = 0; user < kUsers; ++user) {
    const Tree::Name name{kRootInode, fmt::format("{}-{}", kSecret, user)};
    users_.emplace_back(ledger_, TRY(volume->tree().create(name, {S_IFDIR | 0755}, {})).id,
                        random_.next());
  }
  code_ = setup_.options().store.policy.target.code;
  return volume->close();
}

void Life::choose_suspects() {
  suspects_.clear();
  while (std::ssize(suspects_) < survive_) {
    suspects_.insert(static_cast<int>(random_.below(setup_.backends().size())));
  }
}

void Life::boot(SimDisk::Image image, Duration io_timeout) {
  setup_ = setup_.on(std::move(image));
  for (const int backend : setup_.backends()) {
    if (is_remote_) setup_.backend(backend).pass_for_remote();
  }
  if (random_.one_in(4))
    code_ = any_code(static_cast<int>(setup_.backends().size()), survive_, random_);
  VolumeOptions& options = setup_.options();
  options.store.policy.target.code = code_;
  options.store.policy.target.unavailability = 0.01;  // Which every code here meets.
  options.io_timeout = io_timeout;
  options.history = {.snapshot_after = random_.between(1, 40) * 16 * kKiB};
  options.keeper = KeeperSettings{.automatic = true,
                                  .repair_after = Milliseconds(random_.between(50, 2000)),
                                  .keep_history = 0s};
  ++tally_.mounts;
}

Status Life::accept(Volume& volume) {
  if (!volume.writable()) return fail(Fault::failed, "{}", volume.replication().handicap);
  const Sighting seen = TRY(check_prefix(volume, users_, floor_, ceiling_));
  for (std::size_t user = 0; user < users_.size(); ++user) {
    users_[user].history().rewind(seen.pictures[user], seen.tick);
    users_[user].history().forget_before(ledger_.floors().on_backends);
  }
  return {};
}

bool Life::can_write_without_suspects(const Volume& volume) const {
  BackendSet others;
  for (const int backend : setup_.backends()) {
    if (!suspects_.contains(backend)) others.insert(volume.fleet().members().at(backend)->id());
  }
  return volume.head().header.is_quorum(others);
}

Status Life::storm(bool wild) {
  boot(setup_.disk().image(), wild ? kWildTimeout : kFairTimeout);
  log::info("torture: a {} storm", wild ? "wild" : "fair");
  is_shaken_ |= wild;
  Weather weather(setup_, random_.next());
  CrashPicker picker(setup_, ledger_, random_.next());
  // A mount waits a while for silent backends, and users are to have their turn.
  if (!is_shaken_ && random_.one_in(3)) weather.afflict(suspects_);
  Result<std::unique_ptr<Volume>> volume = setup_.open();

  if (volume && random_.one_in(8)) {
    // The process dies while it mounts, with the model still where the last crash left it.
    std::vector<Crash> crashes = picker.take();
    volume->reset();
    for (Crash& crash : crashes) crash.tick = ceiling_;
    TRY(check_crashes(crashes));
    go_on_from(crashes[random_.below(crashes.size())]);
    return {};
  }
  const Status accepted = volume ? accept(**volume) : Failure(volume.error());
  // On a busy machine the short timeout alone can fail a mount.
  if (!accepted && (!wild || accepted.error().fault == Fault::corrupt)) {
    return Failure(accepted.error().within("mount"));
  }
  if (!accepted) return {};
  if (is_shaken_ && !wild && !can_write_without_suspects(**volume)) {
    std::ignore = (*volume)->keeper()->run(Keeper::Job::heal);  // Users will show if it failed.
  }
  is_shaken_ = wild;
  std::ignore = picker.take();

  TRY(blow(**volume, weather, wild));
  const Tick closing = ledger_.tick();
  if (random_.one_in(4) && (*volume)->close()) ledger_.acknowledge(Durability::backends, closing);
  const std::vector<Crash> crashes = picker.take();
  volume->reset();
  weather.clear();
  if (weather.has_seen_secret()) return fail(Fault::corrupt, "a backend was given plain text");
  TRY(check_crashes(crashes));
  go_on_from(random_.one_in(2) ? crashes.back() : crashes[random_.below(crashes.size())]);
  return {};
}

Status Life::blow(Volume& volume, Weather& weather, bool wild) {
  std::stop_source end;
  std::vector<std::future<Status>> working;
  working.reserve(users_.size());
  for (User& user : users_) {
    working.push_back(std::async(std::launch::async, [&, self = &user] {
      const std::uint64_t before = self->calls();
      const Status worked = self->work(volume, wild, end.get_token());
      std::atomic_ref(tally_.calls) += self->calls() - before;
      return worked;
    }));
  }
  const std::jthread jobs(
      [&, random = Random(random_.next())] { run_jobs(volume, random, end.get_token()); });

  const std::set<int> all(setup_.backends().begin(), setup_.backends().end());
  for (std::uint64_t gusts = random_.between(4, 25); gusts > 0; --gusts) {
    std::this_thread::sleep_for(Milliseconds(random_.below(120)));
    if (random_.one_in(2)) weather.afflict(wild ? all : suspects_);
    if (random_.one_in(3)) weather.damage(suspects_);
    if (random_.one_in(3)) weather.damage_cache();
    if (random_.one_in(20)) calendar_.set_offset(std::chrono::days(random_.below(800)) - 400 * 24h);
  }
  // The weather stays, so a call that waits for it to clear is caught by the watchdog.
  end.request_stop();
  Status outcome;
  for (std::future<Status>& user : working) {
    if (const Status worked = user.get(); outcome) outcome = worked;
  }
  volume.stop_upkeep();
  return outcome;
}

Status Life::check_crashes(const std::vector<Crash>& crashes) {
  for (const Crash& crash : crashes) {
    TRY(check_survival(setup_, users_, crash, suspects_, random_));
    ++tally_.crashes;
  }
  return {};
}

void Life::go_on_from(const Crash& crash) {
  setup_ = setup_.on(crash.image);
  Floors floors = crash.floors;
  const std::uint64_t fate = random_.below(4);
  log::info("torture: going on from a crash {}, with fate {}", crash.when, fate);
  // With the first fate only the process is killed, and the disks keep what is not synced.
  if (fate >= 1) setup_.disk().reboot(random_);
  if (fate == 3) {
    setup_.disk().add_device(setup_.options().state_dir);
    floors.on_this_machine = floors.on_backends;
  }
  for (const int backend : suspects_) {
    if (is_shaken_ || !random_.one_in(8)) continue;
    log::info("torture: b{} is wiped", backend);
    setup_.disk().add_device(setup_.folder(backend));
    wiped_.insert(backend);
  }
  ledger_.reset(floors);
  floor_ = floors.on_this_machine;
  ceiling_ = crash.tick;
}

Status Life::calm() {
  boot(setup_.disk().image(), kFairTimeout);
  log::info("torture: a calm");
  setup_.options().keeper->automatic = false;
  setup_.options().keeper->repair_after = 1h;
  const auto volume = TRY(setup_.open());
  TRY(accept(*volume));
  for (const int backend : std::exchange(wiped_, {})) {
    TRY(volume->reconfigure(setup_.options(), fmt::format("b{}", backend)));
  }
  // The uploads of a lost machine would otherwise be kept for a month.
  TRY(volume->keeper()->reclaim({.unknown_objects = true}));
  TRY(volume->keeper()->run(Keeper::Job::scrub));
  TRY(volume->keeper()->run(Keeper::Job::heal));
  floor_ = ledger_.tick();
  ceiling_ = ledger_.tick();
  TRY(volume->sync());
  ledger_.acknowledge(Durability::backends, floor_);
  // The last record may still be on its way to the replicas beyond a quorum.
  Status settled;
  if (!eventually([&] { return (settled = check_settled(setup_, *volume, users_)).has_value(); }))
    return settled;
  is_shaken_ = false;
  TRY(check_prefix(*volume, users_, floor_, ceiling_));
  TRY(volume->close());

  choose_suspects();
  TRY(check_crashes({{"after the heal", setup_.disk().image(), ceiling_, ledger_.floors()}}));
  ++tally_.calms;
  return check_figures(setup_, random_);
}

}  // namespace strewfs::test::torture
