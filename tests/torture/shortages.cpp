#include "tests/torture/shortages.h"

#include "base/log.h"
#include "base/units.h"
#include "fs/volume/report.h"
#include "tests/support/flat_files.h"
#include "tests/torture/broken.h"

namespace strewfs::test {

using namespace std::chrono_literals;

ShortageLife::ShortageLife(std::uint64_t seed, Tally& tally, std::function<void()> progress)
    : random_(seed),
      tally_(tally),
      progress_(std::move(progress)),
      survive_(static_cast<int>(random_.between(1, 2))),
      setup_((2 * survive_) + 1, survive_),
      backends_(SmallBackend::wrap(setup_, random_.between(5, 8) * kMiB, !random_.one_in(3))) {
  VolumeOptions& options = setup_.options();
  const Duration keep_history = random_.one_in(3) ? 0h : 24h;
  options.history = {keep_history, random_.between(4, 400) * 16 * kKiB};
  options.keeper = KeeperSettings{.automatic = true, .keep_history = keep_history};
  options.store.spool_size = 4 * kMiB;
  options.io_timeout = 30s;
}

void ShortageLife::jump() {
  calendar_.set_offset(std::chrono::days(random_.below(800)) - 400 * 24h);
}

// As after a kill, but with all changes committed, so that the files are known.
Status ShortageLife::remount() {
  log::info("torture: mounting again");
  if (volume_) TRY(volume_->sync(Durability::local));
  volume_.reset();
  volume_ = TRY(setup_.open());
  return volume_->writable() ? Status{} : broken("{}", volume_->replication().handicap);
}

Status ShortageLife::check_history_is_kept() {
  const std::string bytes = random_.bytes(300 * kKiB);
  TRY(save_file(*volume_, "deleted", bytes));
  const std::uint64_t record = volume_->head().sequence();
  TRY(remove_file(*volume_, "deleted"));
  TRY(volume_->sync());
  jump();
  if (random_.one_in(2)) TRY(remount());
  TRY(volume_->keeper()->run(Keeper::Job::heal));
  if (setup_.options().keeper->keep_history == 0s) return {};

  const auto past = [&]() -> Result<std::string> {
    return read_file(*TRY(setup_.open_at(record)), "deleted");
  }();
  return past == bytes ? Status{} : broken("a jump of the clock has dropped the history");
}

Result<bool> ShortageLife::tolerate(const Status& outcome) {
  progress_();
  if (outcome) return true;
  ++tally_.refusals;
  if (outcome.error().to_errno() == ENOSPC) return false;
  return Failure(outcome.error().within("a full volume gives another error than ENOSPC"));
}

Result<bool> ShortageLife::add_file() {
  const std::string name = fmt::format("file-{}", ++names_);
  std::string bytes = random_.bytes(random_.between(1, random_.one_in(3) ? kMiB : 150 * kKiB));
  if (!TRY(tolerate(write_file(*volume_, name, bytes)))) return false;
  files_[name] = std::move(bytes);
  return true;
}

Result<bool> ShortageLife::sync() {
  if (TRY(tolerate(volume_->sync()))) return true;
  ++tally_.blockages;
  const bool was_stuck = volume_->store().backlog().lacks_space();
  const StatusReport report = TRY(report_status(*volume_));
  if (was_stuck && report.blocking_files.empty()) {
    // Data that no file uses is about to be dropped.
    std::this_thread::sleep_for(2s);
    if (volume_->store().backlog().lacks_space() &&
        TRY(report_status(*volume_)).blocking_files.empty())
      return broken("data is stuck, and status names no file");
  }
  return false;
}

Status ShortageLife::delete_files(std::uint64_t one_in) {
  for (const auto& [name, size] : TRY(list_files(*volume_))) {
    if (!random_.one_in(one_in)) continue;
    TRY(remove_file(*volume_, name));
    files_.erase(name);
  }
  return {};
}

// These take nothing but records.
Status ShortageLife::touch_often() {
  for (std::uint64_t left = random_.below(300); left > 0; --left) {
    const Result<Inode> touched =
        volume_->attributes().update(kRootInode, {.mtime = Timestamp::now()});
    if (!TRY(tolerate(touched ? Status{} : Failure(touched.error()))) || !TRY(sync())) break;
  }
  return {};
}

Status ShortageLife::meddle() {
  const std::uint64_t choice = random_.below(8);
  log::info("torture: meddling in way {}", choice);
  switch (choice) {
    case 0:
      return delete_files(random_.between(2, 6));
    case 1:
      return touch_often();
    case 2:
      jump();
      return {};
    case 3: {
      // Perhaps while an upload is under way. What is left once all files are gone must still be
      // enough for a volume.
      TRY(add_file());
      for (const auto& backend : backends_) {
        const std::uint64_t left = excess(2 * kMiB, backend->used("data/"));
        if (!random_.one_in(5)) backend->fill_from_outside(left + random_.below(2) * 64 * kKiB);
      }
      return {};
    }
    case 4:
      TRY(sync());
      return {};
    default:
      for (std::uint64_t left = random_.below(60); left > 0 && TRY(add_file());) --left;
      return {};
  }
}

Status ShortageLife::check_files() {
  for (const auto& [name, bytes] : files_) {
    if (TRY(read_file(*volume_, name)) != bytes) return broken("{} has other bytes", name);
  }
  return {};
}

Status ShortageLife::check_way_out() {
  log::info("torture: deleting everything");
  TRY(delete_files(1));
  // Without a quorum that takes writes, no deletion can be recorded whatever strewfs does.
  const bool has_read_only = random_.one_in(3) && TRY(sync());
  SmallBackend& any = *backends_[random_.below(backends_.size())];
  any.set_read_only(has_read_only);

  const std::string bytes = random_.bytes(200 * kKiB);
  const Instant deadline = SteadyClock::now() + 30s;
  while (!TRY(tolerate(save_file(*volume_, "after", bytes)))) {
    if (SteadyClock::now() > deadline) {
      return broken("all files are deleted, and the volume stays full; b0 holds {}: {}",
                    format_size(backends_.front()->used()), TRY(report_status(*volume_)).problem);
    }
    // It may be what is in the way now.
    if (find_file(*volume_, "after")) TRY(remove_file(*volume_, "after"));
    std::this_thread::sleep_for(200ms);
  }
  any.set_read_only(false);
  files_["after"] = bytes;
  ++tally_.ways_out;

  SimSetup ruins = setup_.on(setup_.disk().image());
  ruins.options().keeper.reset();
  const auto recovered = TRY(ruins.recover());
  if (TRY(list_files(*recovered)).size() != 1 || TRY(read_file(*recovered, "after")) != bytes)
    return broken("the backends do not have what was synced");
  return {};
}

Status ShortageLife::run() {
  TRY(remount());
  TRY(check_history_is_kept());
  for (std::uint64_t seasons = random_.between(1, 2); seasons > 0; --seasons) {
    for (std::uint64_t steps = random_.between(6, 16); steps > 0; --steps) TRY(meddle());
    if (random_.one_in(3)) TRY(remount());
    TRY(check_files());

    // Whatever is held up, the backends alone must give whole files.
    SimSetup ruins = setup_.on(setup_.disk().image());
    ruins.options().keeper.reset();
    const auto recovered = TRY(ruins.recover());
    for (const auto& [name, size] : TRY(list_files(*recovered))) {
      const std::string bytes = TRY(read_file(*recovered, name));
      if (files_.contains(name) && !files_.at(name).starts_with(bytes))
        return broken("the backends give other bytes for {}", name);
    }

    TRY(check_way_out());
    for (const auto& backend : backends_) backend->free_from_outside();
  }
  return {};
}

}  // namespace strewfs::test
