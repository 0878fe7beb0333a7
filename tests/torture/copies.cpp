#include "tests/torture/copies.h"

#include <algorithm>

#include "base/log.h"
#include "tests/support/flat_files.h"
#include "tests/torture/broken.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;
using Mode = FaultyBackend::Mode;

// Each state has an empty file that names it.
std::string label(std::size_t state) { return fmt::format("state-{}", state); }

}  // namespace

CopyLife::CopyLife(std::uint64_t seed, Tally& tally)
    : random_(seed),
      tally_(tally),
      survive_(static_cast<int>(random_.between(1, 2))),
      setup_((2 * survive_) + static_cast<int>(random_.between(1, 2)), survive_) {
  setup_.options().history.snapshot_after = random_.between(2, 40) * 16 * kKiB;
  setup_.options().keeper = KeeperSettings{.automatic = true};
}

bool CopyLife::descends(std::size_t state, std::size_t ancestor) const {
  while (state > ancestor) state = states_[state].parent;
  return state == ancestor;
}

std::size_t CopyLife::last_change(std::size_t state) const {
  while (!states_[state].is_change) state = states_[state].parent;
  return state;
}

std::size_t CopyLife::shown_by(const Files& backend) const {
  std::size_t state = states_.size() - 1;
  while (state > 0 && !backend.contains("/" + states_[state].record)) --state;
  return state;
}

Status CopyLife::work(SimSetup& setup, Volume& volume, std::size_t& at, bool is_live) {
  const auto note = [&](Contents files, bool is_change) {
    const std::string record = replica::record_name(volume.head().position());
    states_.push_back({std::exchange(at, states_.size()), std::move(files), record, is_change});
    states_.back().sequence = volume.head().sequence();
  };
  note(states_[at].files, false);
  for (std::uint64_t left = random_.between(is_live ? 1 : 0, 5); left > 0; --left) {
    // The live volume always goes on after a backup, so that a mounted copy is a true fork.
    if (is_live && (copies_.empty() || random_.one_in(3))) {
      TRY(volume.catalog().save_acknowledged());
      copies_.push_back({Backup(setup), at, at});
    }
    Contents files = states_[at].files;
    for (std::uint64_t changes = random_.between(1, random_.one_in(4) ? 150 : 3); changes > 0;
         --changes) {
      const std::string name = fmt::format("file-{}", random_.below(200));
      if (files.erase(name) == 1) TRY(remove_file(volume, name));
      if (random_.one_in(4)) continue;
      files[name] = random_.bytes(random_.between(1, 2 * kKiB));
      TRY(write_file(volume, name, files[name]));
    }
    if (files.erase(label(last_change(at))) == 1) TRY(remove_file(volume, label(last_change(at))));
    TRY(save_file(volume, label(states_.size()), files[label(states_.size())]));
    note(std::move(files), true);
    if (random_.one_in(8)) calendar_.set_offset(std::chrono::days(random_.below(800)) - 400 * 24h);
  }
  return {};
}

Status CopyLife::end_mount(SimSetup& setup, std::unique_ptr<Volume> volume, bool may_crash) {
  if (!may_crash || random_.one_in(2)) return volume->close();
  TRY(volume->catalog().save_acknowledged());
  const SimDisk::Image image = setup.disk().image();
  volume.reset();
  setup = setup.on(image);
  return {};
}

Status CopyLife::try_on_copy() {
  const Copy original = any_copy();
  SimSetup trial = setup_.on(setup_.disk().image()).another_machine("trial");
  trial.options().take_over = true;
  original.backup.restore_backends(trial, trial.backends());
  std::size_t at = original.on_backends;
  for (std::uint64_t mounts = random_.between(1, 4); mounts > 0; --mounts) {
    auto volume = TRY(trial.open());
    TRY(work(trial, *volume, at, false));
    TRY(end_mount(trial, std::move(volume), false));
  }
  // Its state_dir is another machine's, so the backup keeps the one that it had.
  Copy diverged{Backup(trial), original.state, at};
  diverged.backup.state = original.backup.state;
  copies_.push_back(std::move(diverged));
  return {};
}

std::vector<int> CopyLife::restore_backends() {
  std::vector<int> which = setup_.backends();
  std::ranges::shuffle(which, random_.engine());
  which.resize(random_.one_in(4) ? random_.between(1, which.size()) : random_.below(survive_ + 1));
  const bool from_one_copy = !random_.one_in(4);
  const Copy* copy = random_.one_in(2) ? &copies_.back() : &any_copy();
  for (const int backend : which) {
    if (!from_one_copy) copy = &any_copy();
    log::info("torture: b{} is restored to state {}", backend,
              shown_by(copy->backup.backends.at(backend)));
    copy->backup.restore_backends(setup_, {backend});
  }
  ++tally_.restores;
  return which;
}

void CopyLife::restore_state_dir() {
  const Copy& copy = any_copy();
  const std::string& folder = setup_.options().state_dir;
  const std::uint64_t way = random_.below(4);
  log::info("torture: state_dir is restored to state {}, in way {}", copy.state, way);
  if (way == 0) {
    restore(setup_.disk(), folder, copy.backup.state);
    in_state_dir_ = copy.state;
    return;
  }
  in_state_dir_.reset();
  Files files = copy.backup.state;
  if (way == 1) files.erase("/current/catalog.db-wal");
  if (way == 2) std::erase_if(files, [&](const auto&) { return random_.one_in(2); });
  if (way == 3) {
    // A copy that was made while the file changed has pages from both moments.
    constexpr std::size_t kPage = 4096;
    const std::string name = "/current/catalog.db";
    const std::string& old = copy.backup.state.at(name);
    std::string mixed = copy_of(setup_.disk(), folder).at(name);
    for (std::size_t at = 0; at < std::min(old.size(), mixed.size()); at += kPage) {
      if (random_.one_in(6)) mixed.replace(at, kPage, old, at, kPage);
    }
    files = {{name, mixed}};
  }
  copy_over(setup_.disk(), folder, files);
}

Result<std::size_t> CopyLife::identify(Volume& volume, bool must_read) const {
  const std::map<std::string, std::uint64_t> sizes = TRY(list_files(volume));
  std::size_t state = states_.size() - 1;
  while (state > 0 && !sizes.contains(label(state))) --state;

  const Contents& wanted = states_[state].files;
  if (sizes.size() != wanted.size())
    return broken("it is not quite state {}, nor any other", state);
  for (const auto& [name, bytes] : wanted) {
    if (!sizes.contains(name) || sizes.at(name) != bytes.size())
      return broken("{} is not as it was in state {}", name, state);
    const Result<std::string> found = read_file(volume, name);
    if (found && *found != bytes) return broken("{} has other bytes than in state {}", name, state);
    if (!found && must_read) return Failure(found.error());
  }
  return state;
}

Status CopyLife::check_refusal(const Error& error, const Backup& before) {
  ++tally_.refusals;
  if (Backup(setup_).backends != before.backends) return broken("a refusal changed the backends");
  if (error.message.contains("the volume is held by")) return {};

  std::vector<std::size_t> shown;
  shown.reserve(before.backends.size());
  for (const auto& [backend, files] : before.backends) shown.push_back(shown_by(files));
  // A mixture may be any whole catalog that state_dir has ever had.
  const std::size_t own = in_state_dir_.value_or(live_);
  const std::size_t newest = std::ranges::max(shown);
  const bool agree =
      std::ranges::all_of(shown, [&](std::size_t state) { return descends(newest, state); });
  if (agree && descends(newest, own) && newest != own)
    return broken("it refuses without need: {}", error.message);
  if (agree && newest == live_ && std::cmp_greater(std::ranges::count(shown, live_), survive_))
    return broken("it refuses although a quorum is current: {}", error.message);

  // The way out that the message names.
  SimSetup chosen = setup_.on(setup_.disk().image());
  const auto backend = std::ranges::max_element(shown) - shown.begin();
  chosen.options().reform = Reform{.keep = KeepBackend{fmt::format("b{}", backend)}};
  chosen.options().take_over = true;
  chosen.options().keeper.reset();
  TRY(TRY(chosen.open())->close());
  chosen.options().reform.reset();
  const std::size_t kept = TRY(identify(*TRY(chosen.recover()), false));
  return descends(kept, last_change(newest))
             ? Status{}
             : broken("--keep gives state {}, not {}", kept, newest);
}

bool CopyLife::is_like_crash(std::size_t state, std::size_t served, const Backup& before) const {
  const State& base = states_[states_[state].parent];
  const auto holders = std::ranges::count_if(before.backends, [&](const auto& backend) {
    return backend.second.contains("/" + states_[state].record);
  });
  return descends(served, last_change(states_[state].parent)) &&
         base.sequence + 1 == states_[state].sequence && holders <= survive_;
}

Status CopyLife::check_mount(Volume& volume, const Backup& before, bool must_read) {
  const std::size_t served = TRY(identify(volume, must_read));
  if (in_state_dir_ && !descends(served, last_change(*in_state_dir_)))
    return broken("it serves state {}, and drops state_dir's {}", served, *in_state_dir_);

  std::vector<std::size_t> dropped;
  for (const auto& [backend, files] : before.backends) {
    const std::size_t shown = shown_by(files);
    if (descends(served, last_change(shown))) continue;
    dropped.push_back(shown);
    if (is_like_crash(last_change(shown), served, before)) continue;
    if (volume.fleet().members().at(backend)->health().online)
      return broken("it serves state {}, and uses b{}, which has {}", served, backend, shown);
    if (copy_of(setup_.disk(), setup_.folder(backend)) != files)
      return broken("b{} has diverged, and was changed", backend);
  }
  // Those that are merely behind have no vote.
  const auto votes = std::ranges::count_if(before.backends, [&](const auto& backend) {
    const std::size_t shown = shown_by(backend.second);
    return descends(served, last_change(shown)) &&
           std::ranges::none_of(dropped, [&](std::size_t other) { return descends(other, shown); });
  });
  if (!dropped.empty() && votes <= survive_)
    return broken("it serves state {}, which no quorum holds, and drops {}", served,
                  dropped.front());
  tally_.forks += dropped.empty() ? 0 : 1;
  live_ = served;
  return {};
}

Status CopyLife::check_recovery(bool must_read) {
  SimSetup ruins = setup_.on(setup_.disk().image());
  ruins.options().keeper.reset();
  const auto recovered = [&]() -> Result<std::size_t> {
    return identify(*TRY(ruins.recover()), must_read);
  }();
  if (!recovered) return Failure(recovered.error().within("sync succeeded, but from the backends"));
  if (*recovered == last_change(live_)) return {};
  return broken("sync acknowledged state {}, but the backends give {}", live_, *recovered);
}

Status CopyLife::make_whole(Volume& volume) {
  for (const int backend : setup_.backends()) {
    volume.fleet().check_all(60s);
    if (volume.fleet().members().at(backend)->health().online) continue;
    setup_.disk().add_device(setup_.folder(backend));
    TRY(volume.reconfigure(setup_.options(), fmt::format("b{}", backend)));
    copies_.clear();  // They have the marker of the backend that is gone.
  }
  std::ignore = volume.keeper()->run(Keeper::Job::heal);  // History may have lost too much to mend.
  return volume.sync();
}

Result<bool> CopyLife::restore_while_unmounted() {
  in_state_dir_ = live_;
  if (random_.one_in(2)) restore_state_dir();
  const bool must_read = std::ssize(restore_backends()) <= survive_;
  const Backup before(setup_);

  Result<std::unique_ptr<Volume>> volume = setup_.open();
  if (!volume) {
    TRY(check_refusal(volume.error(), before));
    return false;
  }
  if (!(*volume)->writable()) return broken("{}", (*volume)->replication().handicap);
  TRY(check_mount(**volume, before, must_read));
  if (must_read) TRY(make_whole(**volume));
  TRY(work(setup_, **volume, live_, true));
  TRY(check_recovery(must_read));

  const bool goes_on = must_read && (!random_.one_in(3) || TRY(restore_while_mounted(**volume)));
  if (goes_on) TRY(end_mount(setup_, std::move(*volume), true));
  return goes_on;
}

Result<bool> CopyLife::restore_while_mounted(Volume& volume) {
  log::info("torture: restoring under the mount");
  const bool is_everything = random_.one_in(2);
  setup_.set_all_backends(Mode::hung);
  std::this_thread::sleep_for(50ms);  // For the calls that are under way.
  if (is_everything) any_copy().backup.restore_backends(setup_, setup_.backends());
  const bool must_work = !is_everything && std::ssize(restore_backends()) <= survive_;
  setup_.set_all_backends(Mode::healthy);
  if (!must_work && !is_everything) return false;

  std::size_t at = live_;
  const Status worked = work(setup_, volume, at, true);
  if (must_work) TRY(worked);
  if (!worked) return false;
  live_ = at;
  TRY(check_recovery(true));
  TRY(make_whole(volume));
  TRY(work(setup_, volume, live_, true));
  return true;
}

Status CopyLife::run() {
  setup_.options().io_timeout = 10s;
  auto volume = TRY(setup_.open());
  TRY(work(setup_, *volume, live_, true));
  TRY(end_mount(setup_, std::move(volume), true));
  for (std::uint64_t accidents = random_.between(2, 6); accidents > 0; --accidents) {
    if (random_.one_in(2)) TRY(try_on_copy());
    if (!TRY(restore_while_unmounted())) break;
  }
  return {};
}

}  // namespace strewfs::test
