#include "fs/store/committer.h"

#include <algorithm>
#include "base/interruption.h"
#include "base/log.h"
#include "base/units.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

constexpr Duration kTick = 250ms;

// With a tick on top, changes are on their way within five seconds.
constexpr Duration kOldestChange = 4s;

// Waiting this long for uploads is cheaper than writing their packs to the spool as well.
constexpr Duration kPatienceForUploads = 1s;

constexpr std::size_t kLargeBatch = 16 * kMiB;

}  // namespace

Committer::Committer(const Needs& needs, Duration io_timeout)
    : catalog_(needs.catalog),
      contents_(needs.contents),
      staging_(needs.staging),
      spool_(needs.spool),
      admission_(needs.admission),
      reader_(needs.reader),
      journal_(needs.journal),
      log_(needs.log),
      io_timeout_(io_timeout),
      committed_{.through = needs.staging.newest()},
      thread_([this](const std::stop_token& stop) { run(stop); }) {}

void Committer::wake() {
  const std::scoped_lock lock(mutex_);
  woken_ = true;
  wanted_.notify_one();
}

Status Committer::sync(Durability durability, Duration patience) {
  const Instant began = SteadyClock::now();
  std::unique_lock lock(mutex_);
  const std::uint64_t request = ++requests_;
  const std::uint64_t failures = failures_;
  if (durability == Durability::backends) sealing_request_ = request;
  woken_ = true;
  wanted_.notify_one();

  // The commit may first wait for uploads, which says nothing about this machine's disk.
  const bool ended = stepped_.wait_for(lock, io_timeout_ + (2 * kPatienceForUploads), [&] {
    return committed_.request >= request || (failures_ != failures && failure_);
  });
  if (committed_.request < request) {
    if (ended && failure_) return Failure(*failure_);
    return fail(Fault::failed, "the disk of state_dir does not answer");
  }
  if (durability == Durability::local) return {};

  const std::uint64_t commit = committed_.commit;
  TRY(await_uploads(lock, began, patience));
  lock.unlock();
  return log_.await(commit, patience);
}

Status Committer::await_uploads(std::unique_lock<std::mutex>& lock, Instant began,
                                Duration patience) {
  const PackId through = committed_.through;
  const std::uint64_t failures = failures_;
  std::optional<Instant> oldest = staging_.backlog().oldest;
  Instant progress = began;
  while (!staging_.settled(through)) {
    // Bytes that move count only while no pack is failing, or retries would count for ever.
    const Staging::Backlog backlog = staging_.backlog();
    if (std::exchange(oldest, backlog.oldest) != backlog.oldest) progress = SteadyClock::now();
    if (!backlog.stalled) progress = std::max(progress, backlog.moved);
    if (failures_ != failures && failure_) return Failure(*failure_);
    if (backlog.lacks_space()) return Failure(*backlog.stalled);
    if (SteadyClock::now() - progress >= (backlog.stalled ? patience : io_timeout_)) {
      if (backlog.stalled) return Failure(*backlog.stalled);
      return fail(Fault::unreachable, "data waits in the spool: no upload moved in {}",
                  format_duration(io_timeout_));
    }
    stepped_.wait_for(lock, Interruption::kPollEvery);
    TRY(Interruption::check());
  }
  return {};
}

Status Committer::await_room() {
  if (catalog_.open_weight() < kLargeBatch) return {};
  wake();
  std::unique_lock lock(mutex_);
  if (stepped_.wait_for(lock, io_timeout_,
                        [&] { return catalog_.open_weight() < 2 * kLargeBatch; })) {
    return {};
  }
  return Failure(failure_.value_or(Error{.message = "the disk of state_dir does not answer"}));
}

void Committer::run(const std::stop_token& stop) {
  std::unique_lock lock(mutex_);
  while (!stop.stop_requested()) {
    wanted_.wait_for(lock, stop, kTick, [&] { return woken_; });
    woken_ = false;
    lock.unlock();
    const Status done = step();
    lock.lock();
    if (!done && !failure_) log::error("cannot commit changes yet: {}", done.error().message);
    failure_ = done ? std::nullopt : std::optional(done.error());
    failures_ += done ? 0 : 1;
    stepped_.notify_all();
  }
}

Status Committer::step() {
  if (!frozen_) TRY(freeze_if_due());
  if (!frozen_) {
    // Only packs whose ids are committed, or a crash could hand those ids out again.
    drop_unused();
    const SecuredPacks late{.placed = staging_.placed(committed_.through)};
    return late.placed.empty() ? Status{} : commit(late);
  }
  const Cut cut = *frozen_;
  TRY(commit(TRY(secure(cut.through))));
  frozen_.reset();
  TRY(find_unused(cut.stuck));
  drop_unused();
  const std::scoped_lock lock(mutex_);
  committed_ = cut;
  committed_.commit = catalog_.last_commit();
  woken_ |= requests_ > cut.request;
  return {};
}

Status Committer::freeze_if_due() {
  const Instant cutoff = SteadyClock::now() - kOldestChange;
  const bool overdue = catalog_.changed_since().value_or(Instant::max()) <= cutoff ||
                       staging_.backlog().open_since.value_or(Instant::max()) <= cutoff ||
                       catalog_.open_weight() >= kLargeBatch;
  std::vector<PackId> stuck = stuck_packs();
  std::unique_lock lock(mutex_);
  const std::uint64_t request = requests_;
  const bool has_new_stuck = !std::ranges::includes(committed_.stuck, stuck);
  if (!overdue && !has_new_stuck && request == committed_.request) return {};
  // A local sync leaves the pack open, or frequent ones would make many tiny packs.
  const bool seal = overdue || sealing_request_ > committed_.request;
  lock.unlock();
  return contents_.quiesce([&] {
    if (seal) staging_.seal();
    frozen_ = {request, staging_.newest(), 0, std::move(stuck)};
    catalog_.freeze();
  });
}

Result<SecuredPacks> Committer::secure(PackId through) {
  const Staging::Backlog backlog = staging_.backlog();
  const bool behind = backlog.packs > backlog.packs_in_memory;
  Result<SecuredPacks> secured = staging_.secure(through, behind ? 0s : kPatienceForUploads);
  if (secured) return secured;
  // The spool cannot take them, but the backends still may.
  if (secured.error().fault == Fault::no_space) spool_.spend_reserve();
  staging_.seal();
  return staging_.secure(through, io_timeout_);
}

Status Committer::commit(const SecuredPacks& packs) {
  Result<Log::Addition> committed = catalog_.commit(packs);
  if (!committed && committed.error().fault == Fault::no_space) {
    spool_.spend_reserve();
    committed = catalog_.commit(packs);
  }
  if (!committed && committed.error().fault == Fault::no_space) {
    return Failure(
        committed.error().within("the disk of state_dir is full; free some space on it"));
  }
  const Log::Addition added = TRY(std::move(committed));
  log_.committed(added);
  for (const Pack& pack : packs.placed) journal_.finish(pack);
  staging_.settle(packs);
  if (added.bytes > 0) admission_.note_commit(added.bytes);
  return {};
}

// Otherwise even a pack that nothing uses is uploaded, since history may show its files.
std::vector<PackId> Committer::stuck_packs() const {
  const Staging::Backlog backlog = staging_.backlog();
  const bool is_short = backlog.lacks_space() || (backlog.stalled && admission_.has_just_refused());
  return is_short ? staging_.waiting() : std::vector<PackId>{};
}

// A pack that was sealed before a batch was frozen gets no new bytes after it. If that batch leaves
// it unused, no extent is left to copy from either, so it is never used again.
Status Committer::find_unused(const std::vector<PackId>& stuck) {
  if (stuck.empty()) return {};
  for (const PackId pack : TRY(catalog_.unused_spooled_packs())) {
    if (std::ranges::binary_search(stuck, pack)) unused_.emplace(pack, catalog_.last_commit());
  }
  return {};
}

void Committer::drop_unused() {
  if (unused_.empty()) return;
  reader_.note_moves();
  // The newest first, so that an uploader is not handed one doomed pack after another.
  for (auto next = unused_.end(); next != unused_.begin();) {
    const auto [pack, commit] = *--next;
    const Status dropped = staging_.drop(
        pack, [&, id = pack, last = commit] { return catalog_.drop_spooled(id, last); });
    const Fault fault = dropped ? Fault::exists : dropped.error().fault;
    if (fault == Fault::busy) continue;
    // The next commit tries again.
    if (fault != Fault::exists)
      log::warning("cannot drop pack {}, which no file uses: {}", pack, dropped.error().message);
    next = unused_.erase(next);
  }
  log_.committed({.commit = catalog_.last_commit(), .since = SteadyClock::now()});
}

}  // namespace strewfs
