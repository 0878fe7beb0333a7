#include "catalog/replica/archivist.h"

#include <algorithm>

#include "base/log.h"
#include "base/text.h"
#include "base/time_text.h"
#include "catalog/replica/snapshot.h"

namespace strewfs::replica {

using namespace std::chrono_literals;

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
}

void Archivist::renew_base(const Error& why) {
  const std::scoped_lock lock(mutex_);
  note_loss(why);
}

void Archivist::note_loss(const Error& why) {
  if (std::exchange(state_.needs_base, true)) return;
  log::warning("{}; storing a new snapshot in its place", why.message);
}

bool Archivist::wants_snapshot() const {
  const std::scoped_lock lock(mutex_);
  if (job_ || SteadyClock::now() < next_snapshot_) return false;
  if (state_.needs_base) return true;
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
  next_audit_ = {};
  audit_delay_ = {};
  wake_.notify_all();
  wake_.wait_for(lock, patience, [&] { return !job_ && !busy_ && !catch_up_is_due(); });
}

bool Archivist::catch_up_is_due() {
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
      lock.unlock();
      const Result<Snapshot> made = snapshot(*job_, stop);
      lock.lock();
      job_.reset();
      state_.failure = made ? std::nullopt : std::optional(made.error());
      if (made) {
        newest_ = *made;
        state_.needs_base = false;
      } else if (!stop.stop_requested()) {
        log::warning("cannot store a snapshot yet: {}", made.error().message);
        next_snapshot_ = SteadyClock::now() + (state_.needs_base ? 2s : 60s);
      }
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

Result<Snapshot> Archivist::snapshot(Job& job, const std::stop_token& stop) {
  std::vector<Pack> late;
  for (const PackId id : TRY(job.reading.all<PackId>("SELECT pack FROM spool"))) {
    // One that is still not placed holds nothing that the snapshot names.
    auto pack = TRY(catalog_.read([&](const View& view) { return view.find<Pack>({id}); }));
    if (pack) late.push_back(std::move(*pack));
  }
  Archive archive(fleet_, key_, fleet_.online(), stop);
  const Heartbeat::Scope scope(snapshot_heart_);
  BackendSet holders;
  Snapshot made = TRY(write_snapshot(job.reading, job.head, late, archive, holders));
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
  Archive archive(fleet_, key_, fleet_.online(), stop);
  archive.prefer(head.header.membership.ids());
  Chain chain(archive, head);
  const Timestamp oldest = earlier_by(Timestamp::now(), settings_.keep_history);
  const Result<Audit> found =
      audit(chain, head.header.membership, {.history_from = oldest, .mend = true});
  lock.lock();

  // What silent backends have is unknown, so without the others nothing can be called lost.
  const bool sure = found && head.header.membership.meets_every_quorum(archive.heard());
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
  audit_delay_ = mended ? 1s : std::clamp<Duration>(2 * audit_delay_, 1s, 5min);
  next_audit_ = SteadyClock::now() + audit_delay_;
}

}  // namespace strewfs::replica
