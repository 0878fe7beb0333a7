#include "catalog/replica/archivist.h"

#include <algorithm>

#include "base/log.h"
#include "base/text.h"
#include "base/time_text.h"
#include "catalog/integrity.h"
#include "catalog/replica/claim.h"
#include "catalog/replica/forks.h"
#include "catalog/replica/overrule.h"
#include "catalog/replica/snapshot.h"

namespace strewfs::replica {

namespace {

using namespace std::chrono_literals;

// What a replica that has all that recovery needs must go on having.
Vetting::Witness witness_of(const Head& head, const std::optional<Snapshot>& snapshot) {
  const bool is_covered = snapshot && snapshot->head.sequence() == head.sequence();
  return {head.sequence(), is_covered ? snapshot->name() : record_name(head.position())};
}

}  // namespace

Archivist::Archivist(Catalog& catalog, Fleet& fleet, Key volume_key, Settings settings, Head head,
                     bool needs_base, std::function<void()> changed)
    : catalog_(catalog),
      fleet_(fleet),
      key_(std::move(volume_key)),
      settings_(settings),
      changed_(std::move(changed)),
      head_(std::move(head)),
      state_{.needs_base = needs_base},
      thread_([this](const std::stop_token& stop) { run(stop); }) {}

void Archivist::stored(const Head& head, const BackendSet& missed) {
  const std::scoped_lock lock(mutex_);
  head_ = head;
  missed_.insert(missed.begin(), missed.end());
  state_.behind.insert(missed.begin(), missed.end());
  if (!missed.empty()) wake_.notify_all();
}

void Archivist::renew_base(const Error& why) {
  const std::scoped_lock lock(mutex_);
  note_loss(why);
}

void Archivist::note_loss(const Error& why) {
  if (std::exchange(state_.needs_base, true)) return;
  log::warning("{}; storing a new snapshot in its place", why.message);
}

void Archivist::request_snapshot() {
  {
    const std::scoped_lock lock(mutex_);
    state_.is_snapshot_requested = true;
    next_snapshot_ = {};
  }
  changed_();
}

bool Archivist::wants_snapshot() const {
  const std::scoped_lock lock(mutex_);
  if (job_ || state_.fatal || SteadyClock::now() < next_snapshot_) return false;
  if (state_.needs_base || state_.is_snapshot_requested) return true;
  const Snapshot last = newest_.value_or(Snapshot{});
  return audited_ && head_.header.weight - last.head.header.weight >=
                         std::max(settings_.snapshot_after, last.size);
}

void Archivist::take_snapshot(sql::Connection reading, Head head) {
  const std::scoped_lock lock(mutex_);
  job_ = Job{std::move(reading), std::move(head)};
  wake_.notify_all();
}

Archivist::State Archivist::state() const {
  const std::scoped_lock lock(mutex_);
  State state = state_;
  state.moved = snapshot_heart_.last();
  return state;
}

void Archivist::finish(Duration patience) {
  std::unique_lock lock(mutex_);
  next_audit_ = next_vetting_ = {};
  audit_delay_ = {};
  wake_.notify_all();
  wake_.wait_for(lock, patience, [&] { return !job_ && !busy_ && !catch_up_is_due(); });
}

bool Archivist::catch_up_is_due() {
  if (state_.fatal) return false;
  const auto awaits_vetting = [](const Member* member) {
    return !member->vetting().is_vetted() && member->health().online;
  };
  if (SteadyClock::now() >= next_vetting_ && std::ranges::any_of(fleet_.members(), awaits_vetting))
    return true;
  if (SteadyClock::now() < next_audit_) return false;
  return !audited_ || std::ranges::any_of(state_.behind, [&](BackendId id) {
    Member* member = fleet_.find(id);
    return member != nullptr && member->online();
  });
}

void Archivist::run(const std::stop_token& stop) {
  std::unique_lock lock(mutex_);
  while (!stop.stop_requested()) {
    if (!wake_.wait_for(lock, stop, 1s, [&] { return job_ || catch_up_is_due(); })) continue;
    busy_ = true;
    if (job_) {
      run_job(lock, stop);
    } else {
      catch_up(lock, stop);
    }
    if (newest_) state_.snapshot = newest_->head.sequence();
    lock.unlock();
    changed_();
    lock.lock();
    busy_ = false;
    wake_.notify_all();
  }
}

void Archivist::run_job(std::unique_lock<std::mutex>& lock, const std::stop_token& stop) {
  lock.unlock();
  const Result<Snapshot> made = snapshot(*job_, stop);
  lock.lock();
  job_.reset();
  state_.is_snapshot_requested = false;
  state_.failure = made ? std::nullopt : std::optional(made.error());
  if (made) {
    newest_ = *made;
    state_.needs_base = false;
    snapshot_delay_ = {};
  } else if (!stop.stop_requested() && !state_.fatal) {
    log::warning("cannot store a snapshot yet: {}", made.error().message);
    snapshot_delay_ = std::clamp<Duration>(2 * snapshot_delay_, 1min, 1h);
    next_snapshot_ = SteadyClock::now() + (state_.needs_base ? 2s : snapshot_delay_);
  }
}

Failure Archivist::stop_writer(Error why) {
  const std::scoped_lock lock(mutex_);
  state_.fatal = why;
  return Failure(std::move(why));
}

// A snapshot in place of lost records makes this machine's catalog the volume's.
Status Archivist::check_may_renew_base(Archive& archive, const Head& head) {
  const Survey found = TRY(survey(archive));
  if (found.highest > head.position().epoch) {
    return stop_writer(fail(Fault::failed, "{} has taken the volume over",
                            found.claim ? describe(found.claim->holder) : "another machine")
                           .error());
  }
  if (found.head.header.floor > head.sequence()) {
    return stop_writer(fail(Fault::corrupt,
                            "the backends are far ahead, at {}, so this machine has gone back in "
                            "time, as when a VM is reverted",
                            describe(found.head))
                           .error());
  }
  if (found.head.position() >= head.position()) return {};
  if (!head.header.meets_every_quorum(found.heard)) {
    return fail(Fault::unreachable, "too few of the catalog's replicas answer{}",
                fleet_.describe_problems());
  }

  sql::Connection database = TRY(catalog_.connect());
  TRY(database.run("BEGIN"));  // The keeper goes on noting what is missing meanwhile.
  Status allowed = check_may_overrule(database, archive, head, found.head);
  if (allowed || allowed.error().fault == Fault::unreachable || archive.abandoned()) return allowed;
  return stop_writer(
      fail(Fault::failed,
           "the backends have gone back from record {} to record {}, as after a "
           "restore from a backup: {}. Unmount, and the next mount offers the choices",
           head.sequence(), found.head.sequence(), allowed.error().message)
          .error());
}

Result<Snapshot> Archivist::snapshot(Job& job, const std::stop_token& stop) {
  const Heartbeat::Scope scope(snapshot_heart_);
  // Once the records before it are trimmed, a snapshot is the only copy of the catalog.
  const Status sound = TRY(has_digest(job.reading)) ? check_digest(job.reading)
                                                    : fail(Fault::corrupt, "it was never verified");
  if (!sound && sound.error().fault == Fault::corrupt) {
    return stop_writer(
        sound.error().within("the local catalog is damaged, and the next mount rebuilds it"));
  }
  TRY(sound);

  std::vector<Pack> late;
  for (const PackId id : TRY(job.reading.all<PackId>("SELECT pack FROM spool"))) {
    // One that is still not placed holds nothing that the snapshot names.
    auto pack = TRY(catalog_.read([&](const View& view) { return view.find<Pack>({id}); }));
    if (pack) late.push_back(std::move(*pack));
  }
  Archive archive(fleet_, key_, members_on_history(fleet_, key_, job.head, stop), stop);
  const State before = state();
  if (before.needs_base) TRY(check_may_renew_base(archive, job.head));
  BackendSet holders;
  Snapshot made = TRY(write_snapshot(job.reading, job.head, late, archive, holders,
                                     before.needs_base || before.is_snapshot_requested));
  const std::scoped_lock lock(mutex_);
  for (const BackendId id : job.head.header.membership.ids()) {
    if (!holders.contains(id)) state_.behind.insert(id);
  }
  return made;
}

void Archivist::catch_up(std::unique_lock<std::mutex>& lock, const std::stop_token& stop) {
  const Head head = head_;
  missed_.clear();
  lock.unlock();
  const std::vector<Member*> members = members_on_history(fleet_, key_, head, stop);
  std::vector<Member*> unvetted = members;
  std::erase_if(unvetted, [](const Member* member) { return member->vetting().is_vetted(); });
  Archive archive(fleet_, key_, members, stop);
  archive.prefer(head.header.membership.ids());
  Chain chain(archive, head);
  const Timestamp oldest = earlier_by(Timestamp::now(), settings_.keep_history);
  const Result<Audit> found =
      audit(chain, head.header.membership, {.history_from = oldest, .mend = true});
  // Until this is settled they get no record, which would otherwise follow a gap.
  const bool may_go_on = found && (!found->lost || check_may_renew_base(archive, head));
  lock.lock();

  // What silent backends have is unknown, so without the others nothing can be called lost.
  const bool sure = may_go_on && head.header.membership.meets_every_quorum(archive.heard());
  bool mended = sure;
  if (sure) {
    audited_ = true;
    newest_ = found->snapshot;
    state_.behind = missed_;
    for (const auto& [id, lacking] : found->lacking) {
      if (lacking > 0) state_.behind.insert(id);
      if (lacking > 0 && archive.heard().contains(id)) mended = false;
    }
    if (found->copied > 0) {
      log::info("gave the catalog's replicas {} that they lacked",
                count_of(found->copied, "object"));
    }
    if (found->lost) note_loss(*found->lost);
  }
  // This follows `note_loss`, so that no record of theirs is acknowledged before the snapshot.
  for (Member* member : unvetted) {
    if (!may_go_on || (found->lost && !sure) || !archive.heard().contains(member->id())) continue;
    const bool is_whole = !found->lost && found->complete.contains(member->id());
    member->vetting().approve(is_whole ? witness_of(head, found->snapshot) : Vetting::Witness{});
  }
  const bool all_vetted = vetted_members(fleet_).size() == fleet_.online().size();
  vetting_delay_ = all_vetted ? 0s : std::clamp<Duration>(2 * vetting_delay_, 250ms, 30s);
  next_vetting_ = SteadyClock::now() + vetting_delay_;
  audit_delay_ = mended ? 1s : std::clamp<Duration>(2 * audit_delay_, 1s, 5min);
  next_audit_ = SteadyClock::now() + audit_delay_;
}

}  // namespace strewfs::replica
