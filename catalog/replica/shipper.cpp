#include "catalog/replica/shipper.h"

#include "base/interruption.h"
#include "base/log.h"
#include "base/units.h"
#include "catalog/replica/claim.h"

namespace strewfs::replica {
namespace {

using namespace std::chrono_literals;

constexpr Duration kTick = 500ms;

// How soon an idle writer notices that it has been taken over.
constexpr Duration kLookEvery = 30s;
// How often full backends are offered a record that nobody waits for.
constexpr Duration kRetryFullEvery = 30s;
constexpr std::uint64_t kLargestFirstRecord = 16 * kKiB;

}  // namespace

Result<std::unique_ptr<Shipper>> Shipper::start(Catalog& catalog, Fleet& fleet,
                                                const Key& volume_key, const Start& start,
                                                const Archivist::Settings& settings) {
  std::unique_ptr<Shipper> shipper(
      new Shipper(catalog, fleet, volume_key, start, TRY(catalog.connect())));
  Outbox outbox(shipper->reading_);
  if (const std::uint64_t left = TRY(outbox.last_commit())) {
    shipper->committed({left, TRY(outbox.size()), 0, SteadyClock::now()});
  }
  bool needs_base = start.needs_base;
  TRY(shipper->open_epoch(start, needs_base));
  prune_claims(fleet.online(), start.epoch);
  shipper->archivist_ =
      std::make_unique<Archivist>(catalog, fleet, volume_key, settings, shipper->head_, needs_base,
                                  [self = shipper.get()] { self->wake(); });
  shipper->thread_ = std::thread(&Shipper::run, shipper.get());
  return shipper;
}

Shipper::Shipper(Catalog& catalog, Fleet& fleet, const Key& volume_key, const Start& start,
                 sql::Connection reading)
    : catalog_(catalog),
      fleet_(fleet),
      key_(volume_key),
      epoch_(start.epoch),
      keeps_claim_(start.keeps_claim),
      reading_(std::move(reading)),
      appender_(fleet, volume_key, start.epoch, start.head),
      head_(start.head) {}

Shipper::~Shipper() {
  stop_.request_stop();
  if (thread_.joinable()) thread_.join();
}

Status Shipper::open_epoch(const Start& start, bool& needs_base) {
  if (start.reforming) TRY(change_membership(start, needs_base));
  // Even with nothing in it: from here on, no record of an older epoch can come back.
  Shipment first = TRY(Outbox(reading_).next(0, INT64_MAX));
  // A full volume must still mount, since only then can files be deleted.
  if (start.head.sequence() != 0 && TRY(Outbox(reading_).size()) > kLargestFirstRecord) first = {};
  appender_.prepare(first);
  prepared_ = first.last_commit;
  TRY(store());
  TRY(finish_change());
  const Membership current = appender_.head().header.membership;
  needs_base |= TRY(audit_heard(fleet_, key_, appender_.head(), current, {}, stop_.get_token()))
                    .lost.has_value();

  if (current == start.wanted) return {};
  Status changed = change_membership(start, needs_base);
  if (changed) return finish_change();
  if (appender_.has_pending() || current.quorum < start.wanted.quorum) return changed;
  log::warning("the catalog keeps its replicas for now: {}", changed.error().message);
  return {};
}

// Until a record follows a change of membership, recovery needs the old replicas too.
Status Shipper::finish_change() {
  if (appender_.head().header.former.replicas.empty()) return {};
  appender_.prepare(Shipment{});
  return store();
}

Result<Audit> Shipper::catch_up(const Membership& wanted, bool read_copies) {
  appender_.collect(SteadyClock::now() + (read_copies ? 1s : 100ms));
  return replica::catch_up(fleet_, key_, appender_.head(), wanted, read_copies, stop_.get_token());
}

Status Shipper::change_membership(const Start& start, bool& needs_base) {
  needs_base |= TRY(catch_up(start.wanted, true)).lost.has_value();
  appender_.prepare({}, {start.wanted});
  return store(start.reforming);
}

Status Shipper::amend(const Amendment& amendment, const std::stop_token& stop) {
  std::unique_lock lock(mutex_);
  amendment_ = amendment;
  refusal_.reset();
  woken_ = true;
  wanted_.notify_one();
  const auto is_made = [&] { return amendment.is_made_by(head_.header); };
  stepped_.wait_for(lock, stop, fleet_.io_timeout(),
                    [&] { return is_made() || refusal_ || fenced_; });
  amendment_.reset();
  if (is_made()) return {};
  const Error late = fail(Fault::unreachable, "the catalog's replicas take no record").error();
  return Failure(fenced_.value_or(refusal_.value_or(stalled_.value_or(late))));
}

// False if there is none to make.
bool Shipper::prepare_amendment() {
  const RecordHeader& last = appender_.head().header;
  if (!last.former.replicas.empty()) {
    archivist_->stored(appender_.head(),
                       last.membership.ids());  // It may have made a snapshot meanwhile.
    appender_.prepare(Shipment{});
    return true;
  }
  std::unique_lock lock(mutex_);
  const std::optional<Amendment> amendment = std::exchange(amendment_, std::nullopt);
  lock.unlock();
  if (!amendment) return false;
  if (amendment->membership) {
    const Result<Audit> found = catch_up(*amendment->membership, false);
    if (!found) {
      lock.lock();
      refusal_ = found.error();
      return false;
    }
    if (found->lost) archivist_->renew_base(*found->lost);
  }
  appender_.prepare({}, *amendment);
  return true;
}

Status Shipper::store(bool reforming) {
  TRY(appender_.store(reforming, stop_.get_token()));
  catalog_.acknowledge(appender_.head(), prepared_);
  const std::scoped_lock lock(mutex_);
  head_ = appender_.head();
  stored_ = prepared_;
  unshipped_.remove_through(stored_);
  stepped_.notify_all();
  return {};
}

void Shipper::wake() {
  const std::scoped_lock lock(mutex_);
  woken_ = true;
  wanted_.notify_one();
  stepped_.notify_all();
}

void Shipper::committed(const Addition& addition) {
  const std::scoped_lock lock(mutex_);
  woken_ = true;
  wanted_.notify_one();
  unshipped_.add(addition);
}

Status Shipper::await(std::uint64_t commit, Duration patience) {
  std::unique_lock lock(mutex_);
  // With nothing to store there is no record whose storing would show a take-over.
  const std::uint64_t look = commit <= stored_ ? ++looks_wanted_ : 0;
  woken_ = true;
  wanted_.notify_one();
  const std::uint64_t tried_at = steps_ + (is_stepping_ ? 2 : 1);
  Position seen = head_.position();
  Instant progress = SteadyClock::now();
  while (!fenced_) {
    const Archivist::State archive = archivist_->state();
    const bool safe = stored_ >= commit && !archive.needs_base && is_quorum_vetted();
    const auto waited = SteadyClock::now() - progress;
    if (safe && (looks_done_ >= look || waited > 3s)) return {};

    const std::optional<Error>& stalled = stored_ >= commit ? archive.failure : stalled_;
    // Full backends get one new try first, since someone may have made room.
    const bool is_full = stalled && stalled->fault == Fault::no_space && steps_ >= tried_at;
    if (!safe && stalled && (is_full || waited >= patience)) {
      return Failure(*stalled);
    }
    if (!safe && waited >= fleet_.io_timeout()) {
      return fail(Fault::unreachable,
                  "the catalog's changes wait in state_dir: nothing was stored in {}",
                  format_duration(fleet_.io_timeout()));
    }
    stepped_.wait_for(lock, Interruption::kPollEvery);
    TRY(Interruption::check());
    if (stored_ >= commit) {
      if (!archive.failure) progress = std::max(progress, archive.moved);
    } else if (std::exchange(seen, head_.position()) != head_.position()) {
      progress = SteadyClock::now();
    }
  }
  return Failure(*fenced_);
}

std::optional<Error> Shipper::fenced() const {
  const std::scoped_lock lock(mutex_);
  return fenced_;
}

bool Shipper::await_fence(const std::stop_token& stop) {
  std::unique_lock lock(mutex_);
  return fence_came_.wait(lock, stop, [&] { return fenced_.has_value(); });
}

Log::Backlog Shipper::backlog() const {
  const std::scoped_lock lock(mutex_);
  Backlog backlog = unshipped_.backlog();
  backlog.stalled = stalled_;
  return backlog;
}

Head Shipper::head() const {
  const std::scoped_lock lock(mutex_);
  return head_;
}

// Replicas that were rolled back may have lost what they acknowledged. Needs the mutex.
bool Shipper::is_quorum_vetted() const {
  BackendSet vetted = head_.header.membership.ids();
  std::erase_if(vetted, [&](BackendId id) {
    const Member* member = fleet_.find(id);
    return member != nullptr && !member->vetting().is_vetted();
  });
  return head_.header.membership.is_quorum(vetted);
}

std::optional<Error> Shipper::reason_to_stop() const {
  if (const std::optional<Holder>& rival = appender_.rival())
    return fail(Fault::failed, "{} has taken the volume over", describe(*rival)).error();
  return appender_.collision() ? appender_.collision() : archivist_->state().fatal;
}

void Shipper::run() {
  const std::stop_token stop = stop_.get_token();
  Instant next_look = SteadyClock::now() + kLookEvery;
  std::unique_lock lock(mutex_);
  while (!fenced_) {
    const bool is_full = stalled_ && stalled_->fault == Fault::no_space;
    const bool woken =
        wanted_.wait_for(lock, stop, is_full ? kRetryFullEvery : kTick, [&] { return woken_; });
    if (stop.stop_requested()) return;
    woken_ = false;
    const std::uint64_t looks = looks_wanted_;
    const bool look = looks > looks_done_ || SteadyClock::now() >= next_look;
    if (look) next_look = SteadyClock::now() + kLookEvery;
    is_stepping_ = true;
    lock.unlock();
    const Status done = step(look);
    // Its failure holds nothing up: the next commit saves it too, and a crash finds it on the
    // backends.
    if (done && !woken) std::ignore = catalog_.save_acknowledged();
    lock.lock();

    looks_done_ = looks;
    is_stepping_ = false;
    ++steps_;
    fenced_ = reason_to_stop();
    if (fenced_) {
      fence_came_.notify_all();
    } else if (!done && !stalled_ && !stop.stop_requested()) {
      log::error("{}", done.error().message);
    }
    stalled_ = done ? std::nullopt : std::optional(done.error());
    stepped_.notify_all();
  }
}

Status Shipper::step(bool look) {
  // A reader keeps the write-ahead log from being reused, so it is not held through an outage.
  if (boundary_ && SteadyClock::now() - boundary_->since > 1min) boundary_.reset();
  appender_.collect(SteadyClock::now());
  if (look) appender_.look_for_rival(stop_.get_token());
  while (!reason_to_stop() && !stop_.stop_requested()) {
    archivist_->stored(appender_.head(), appender_.take_missed());
    if (!appender_.has_pending() && !prepare_amendment()) {
      TRY(mark_boundary());
      const Shipment next =
          TRY(Outbox(reading_).next(prepared_, boundary_ ? boundary_->commit : INT64_MAX));
      if (next.last_commit == prepared_) {
        // The commit at the boundary may have been merged into a later one.
        if (!boundary_ || TRY(Outbox(reading_).has_commit(boundary_->commit))) break;
        boundary_.reset();
        continue;
      }
      appender_.prepare(next);
      prepared_ = next.last_commit;
    }
    TRY(store());
  }
  return {};
}

Status Shipper::mark_boundary() {
  if (!boundary_ && archivist_->wants_snapshot()) {
    sql::Connection reading = TRY(catalog_.connect());
    TRY(reading.run("BEGIN"));
    const std::uint64_t commit = TRY(Outbox(reading).last_commit());
    boundary_ = Boundary{std::move(reading), commit, SteadyClock::now()};
  }
  if (boundary_ && boundary_->commit <= prepared_) {
    archivist_->take_snapshot(std::move(boundary_->reading), appender_.head());
    boundary_.reset();
  }
  return {};
}

void Shipper::close() {
  stop_.request_stop();
  thread_.join();
  appender_.collect(SteadyClock::now() + 2s);
  archivist_->stored(appender_.head(), appender_.take_missed());
  if (!fenced()) archivist_->finish(2s);
  if (const Status saved = catalog_.save_acknowledged(); !saved) {
    log::warning("{}; the next mount finds that on the backends", saved.error().message);
  }
  if (keeps_claim_ || fenced() || Outbox(reading_).holds_unshipped().value_or(true)) return;
  Archive archive(fleet_, key_, fleet_.responsive());
  release(archive, epoch_);
}

}  // namespace strewfs::replica
