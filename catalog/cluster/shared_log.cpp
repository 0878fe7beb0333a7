#include "catalog/cluster/shared_log.h"

#include "base/interruption.h"
#include "base/log.h"
#include "base/units.h"
#include "catalog/changeset.h"
#include "catalog/cluster/members.h"
#include "catalog/database.h"

namespace strewfs::cluster {
namespace {

using namespace std::chrono_literals;

constexpr Duration kTick = 1s;

// Bounds what etcd holds while the backends take nothing.
constexpr std::uint64_t kMostUnarchived = 16;

// After so many, a machine takes the floor, so that quicker ones cannot keep it out.
constexpr int kMostLostRaces = 3;

Status apply_foreign(sql::Connection& database, const replica::Payload& payload,
                     std::vector<InodeId>& changed) {
  for (const std::string& changeset : TRY(payload.unpack())) {
    const Batch batch = TRY(decode_batch(bytes_of(changeset)));
    for (const auto& [id] : std::views::keys(batch.of<Inode>())) changed.push_back(id);
    TRY(apply_batch(database, batch));
  }
  return {};
}

}  // namespace

Result<std::unique_ptr<SharedLog>> SharedLog::start(Session& session, Archiver& archiver,
                                                    Catalog& catalog, Fleet& fleet, Start start) {
  sql::Connection reading = TRY(catalog.connect());
  return std::unique_ptr<SharedLog>(
      new SharedLog(session, archiver, catalog, fleet, std::move(start), std::move(reading)));
}

SharedLog::SharedLog(Session& session, Archiver& archiver, Catalog& catalog, Fleet& fleet,
                     Start start, sql::Connection reading)
    : session_(session),
      archiver_(archiver),
      catalog_(catalog),
      fleet_(fleet),
      start_(std::move(start)),
      applied_(start_.head.sequence()),
      reading_(std::move(reading)),
      head_(start_.head),
      archivist_(std::make_unique<replica::Archivist>(catalog, fleet, session.key(), start_.history,
                                                      archiver.head(), false,
                                                      [&session] { session.wake(); })),
      thread_(&SharedLog::run, this) {}

SharedLog::~SharedLog() {
  session_.end();
  thread_.join();
}

void SharedLog::committed(const Addition& addition) {
  {
    const std::scoped_lock lock(mutex_);
    unshipped_.add(addition);
  }
  session_.wake();
}

std::optional<Error> SharedLog::fenced() const {
  const std::optional<Session::End> end = session_.ended();
  return end ? std::optional(end->why) : std::nullopt;
}

bool SharedLog::await_fence(const std::stop_token& stop) {
  std::stop_source either;
  const std::stop_callback on_stop(stop, [&] { either.request_stop(); });
  const std::stop_callback on_end(session_.stop_token(), [&] { either.request_stop(); });
  std::mutex mutex;
  std::unique_lock lock(mutex);
  std::condition_variable_any().wait(lock, either.get_token(), [] { return false; });
  return session_.ended().has_value();
}

Log::Backlog SharedLog::backlog() const {
  const std::scoped_lock lock(mutex_);
  Backlog backlog = unshipped_.backlog();
  backlog.stalled = stalled_ ? stalled_ : archiver_.stalled();
  return backlog;
}

replica::Archivist::State SharedLog::archive_state() const { return archivist_->state(); }

Status SharedLog::await(std::uint64_t commit, Duration patience) {
  std::optional<std::uint64_t> record;  // Once the commit has its place.
  std::uint64_t reached = 0;
  Instant progress = SteadyClock::now();
  for (std::uint64_t seen = 0; session_.rest(Interruption::kPollEvery, seen);) {
    if (!record && ordered_ >= commit) record = applied_;
    const replica::Archivist::State archive = archivist_->state();
    const bool is_stored = record && archiver_.sequence() >= *record;
    if (is_stored && !archive.needs_base) return {};

    const std::uint64_t now_at = record ? std::min(archiver_.sequence(), *record) : ordered_.load();
    if (std::exchange(reached, now_at) != now_at) progress = SteadyClock::now();
    if (is_stored && !archive.failure) progress = std::max(progress, archive.moved);
    const auto waited = SteadyClock::now() - progress;
    const std::optional<Error> stalled = is_stored ? archive.failure : backlog().stalled;
    if (stalled && (stalled->fault == Fault::no_space || waited >= patience)) {
      return Failure(*stalled);
    }
    if (waited >= (session_.is_in_touch() ? fleet_.io_timeout() : patience)) {
      return fail(Fault::unreachable, "the catalog's changes wait in state_dir: {} in {}",
                  record ? "the backends stored nothing" : "etcd took nothing",
                  format_duration(std::chrono::floor<std::chrono::seconds>(waited)));
    }
    TRY(Interruption::check());
  }
  return Failure(fenced().value_or(Error{}));
}

Status SharedLog::catch_up(Instant deadline) {
  const std::uint64_t newest = session_.look(newest_posted);
  return session_.await(deadline, "other machines' changes to be applied",
                        [&](const Board&) { return applied_ >= newest; });
}

bool SharedLog::look_for_news() {
  const Instant asked = SteadyClock::now();
  if (session_.is_in_touch() && session_.refresh(asked + 2s)) std::ignore = catch_up(asked + 3s);
  return advanced_.load() > asked - 5s;
}

Result<std::set<std::uint64_t>> SharedLog::other_sessions() {
  TRY(session_.refresh(session_.deadline()));
  std::set<std::uint64_t> others;
  for (const Machine& machine : machines(session_)) {
    if (machine.session != start_.session) others.insert(machine.session);
  }
  TRY(catch_up(session_.deadline()));
  return others;
}

Status SharedLog::amend(const replica::Amendment& amendment, const std::stop_token& stop) {
  std::unique_lock lock(mutex_);
  amendment_ = amendment;
  refusal_.reset();
  lock.unlock();
  session_.wake();
  const Instant deadline = session_.deadline();
  const auto is_made = [&] { return amendment.is_made_by(head().header); };
  for (std::uint64_t seen = 0; session_.rest(Interruption::kPollEvery, seen) && !is_made();) {
    const std::scoped_lock looking(mutex_);
    if (refusal_ || stop.stop_requested() || SteadyClock::now() >= deadline) break;
  }
  lock.lock();
  amendment_.reset();
  if (is_made()) return {};
  const Error late = fail(Fault::unreachable, "the catalog's replicas take no record").error();
  return Failure(fenced().value_or(refusal_.value_or(stalled_.value_or(late))));
}

void SharedLog::close() {
  archivist_->stored(archiver_.head(), archiver_.take_missed());
  if (!fenced()) archivist_->finish(2s);
  if (const Status retired = retire_commits(); !retired) {
    log::warning("{}; the next mount finds that on the backends", retired.error().message);
  }
}

Status SharedLog::retire_commits() {
  const std::uint64_t stored = std::min(archiver_.sequence(), last_own_record_.load());
  if (stored <= retired_) return {};
  TRY(catalog_.absorb([&](sql::Connection& database) { return Outbox(database).retire(stored); }));
  retired_ = stored;
  return {};
}

void SharedLog::run() {
  std::uint64_t before = 0;
  for (std::uint64_t seen = 0; session_.rest(kTick, seen);) {
    Status done = step();
    if (const Status yielded = yield_floor(session_); done) done = yielded;
    // Applying a record does it too, so only a quiet log pays for a sync of its own.
    if (done && std::exchange(before, seen) == seen) done = retire_commits();
    if (!done && done.error().fault == Fault::corrupt) session_.end(done.error());
    // Rejoining rebuilds a damaged catalog, but cannot choose between two histories.
    if (const std::optional<Error> fatal = archivist_->state().fatal)
      session_.end(*fatal, fatal->fault != Fault::corrupt);

    const std::scoped_lock lock(mutex_);
    if (archiver_.sequence() >= last_own_record_) unshipped_.remove_through(ordered_);
    if (!done && !stalled_ && !session_.ended()) log::error("{}", done.error().message);
    stalled_ = done ? std::nullopt : std::optional(done.error());
  }
}

Status SharedLog::step() {
  while (!session_.ended()) {
    TRY(apply_news());
    TRY(tend_snapshot());
    // Until a record follows a change of membership, recovery needs the old replicas too.
    const bool is_unfinished = !head_.header.former.replicas.empty();
    if (const auto amendment = is_unfinished ? std::nullopt : unmade_amendment()) {
      if (const Status posted = try_post({}, *amendment); !posted) {
        const std::scoped_lock lock(mutex_);
        amendment_.reset();
        refusal_ = posted.error();
      }
      continue;
    }
    Shipment next{.last_commit = ordered_};
    if (catalog_.last_commit() > ordered_) next = TRY(Outbox(reading_).next(ordered_, INT64_MAX));
    if (next.last_commit == ordered_ && !is_unfinished) break;
    TRY(try_post(next, {}));
  }
  return {};
}

std::optional<replica::Amendment> SharedLog::unmade_amendment() {
  const std::scoped_lock lock(mutex_);
  return amendment_ && !amendment_->is_made_by(head_.header) ? amendment_ : std::nullopt;
}

// Success only says that it is worth looking at the log again.
Status SharedLog::try_post(const Shipment& shipment, const replica::Amendment& amendment) {
  const std::uint64_t ordered = ordered_;
  replica::Payload payload = replica::Payload::pack(shipment.changesets);
  const bool needs_floor = payload.frame.size() > kLargestPiece || amendment.membership;
  if (needs_floor || lost_races_ >= kMostLostRaces) {
    TRY(take_floor(session_));
  } else {
    TRY(session_.await(session_.deadline(), "another machine to post its record",
                       [&](const Board& board) { return may_post(board, session_.lease()); }));
  }
  TRY(apply_news());
  if (ordered_ != ordered) return {};  // An earlier attempt did get there.
  if (amendment.membership && !head_.header.former.replicas.empty()) return {};
  TRY(archiver_.await(excess(head_.sequence(), needs_floor ? 0 : kMostUnarchived),
                      session_.deadline()));
  if (amendment.membership) {
    const replica::Audit found = TRY(replica::catch_up(
        fleet_, session_.key(), head_, *amendment.membership, false, session_.stop_token()));
    if (found.lost) renew_base(*found.lost);
  }
  const bool won =
      TRY(post(session_, replica::seal_record(session_.key(), head_.position().epoch, head_,
                                              shipment, std::move(payload), amendment)));
  lost_races_ = won ? 0 : lost_races_ + 1;
  return {};
}

Status SharedLog::apply_news() {
  constexpr std::uint64_t kWeightAtOnce = 4 * kMiB;
  const std::uint64_t newest = session_.look(newest_posted);
  while (head_.sequence() < newest) {
    std::vector<Opened> records;
    for (Head at = head_; at.header.weight - head_.header.weight < kWeightAtOnce;) {
      const auto next =
          session_.look([&](const Board& board) { return find_posted(board, at.sequence() + 1); });
      if (!next) break;
      records.push_back(TRY(open_posted(session_.key(), at, *next)));
      at = records.back().head;
    }
    TRY(records.empty() ? apply_archived() : apply(records));
  }
  return {};
}

// etcd has trimmed the next record, so the backends have it.
Status SharedLog::apply_archived() {
  const Head stored = TRY(marked_archived(session_)).value_or(Head{});
  if (stored.sequence() <= head_.sequence() || head_.sequence() < stored.header.floor) {
    return fail(Fault::corrupt, "the log has moved on too far for this machine to follow");
  }
  replica::Archive archive(fleet_, session_.key(), fleet_.online(), session_.stop_token());
  archive.prefer(stored.header.membership.ids());
  return replica::Chain(archive, stored)
      .walk(head_, stored.sequence(),
            [&](const Head& head, const replica::Payload& payload) -> Result<bool> {
              TRY(apply({{head, payload}}));
              return true;
            });
}

Status SharedLog::apply(const std::vector<Opened>& records) {
  std::vector<InodeId> changed;
  std::uint64_t ordered = ordered_;
  std::uint64_t last_own = last_own_record_;
  const std::uint64_t stored = archiver_.sequence();
  TRY(catalog_.absorb([&](sql::Connection& database) -> Status {
    Outbox outbox(database);
    for (const auto& [head, payload] : records) {
      if (const auto own = TRY(outbox.commit_with(head.header.commit))) {
        TRY(outbox.place(ordered = *own, last_own = head.sequence()));
      } else {
        TRY(apply_foreign(database, payload, changed));
      }
    }
    TRY(outbox.retire(stored));
    return outbox.follow(records.back().head);
  }));
  start_.listener(changed);
  head_ = records.back().head;
  advanced_ = SteadyClock::now();
  applied_ = head_.sequence();  // First, since `await` reads it after the next.
  last_own_record_ = last_own;
  ordered_ = ordered;
  session_.wake();
  return {};
}

// The catalog is some record's only while no commit waits for its place.
Status SharedLog::tend_snapshot() {
  archivist_->stored(archiver_.head(), archiver_.take_missed());
  // A reader keeps the write-ahead log from being reused, so it is not held through an outage.
  if (boundary_ && SteadyClock::now() - boundary_->since > 1min) boundary_.reset();
  if (!boundary_ && catalog_.last_commit() <= ordered_ && archivist_->wants_snapshot()) {
    const replica::Archivist::State archive = archivist_->state();
    const bool is_needed = archive.needs_base || archive.is_snapshot_requested;
    if (!is_needed && !is_snapshot_due(session_, head_)) return {};
    sql::Connection reading = TRY(catalog_.connect());
    TRY(reading.run("BEGIN"));
    if (TRY(Outbox(reading).last_commit()) > ordered_) return {};
    if (!is_needed && !TRY(claim_snapshot(session_, head_, start_.history.snapshot_after))) {
      return {};
    }
    boundary_ = Boundary{std::move(reading), head_, SteadyClock::now()};
  }
  if (boundary_ && archiver_.sequence() >= boundary_->head.sequence()) {
    archivist_->take_snapshot(std::move(boundary_->reading), boundary_->head);
    boundary_.reset();
  }
  return {};
}

}  // namespace strewfs::cluster
