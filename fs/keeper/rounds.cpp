#include "fs/keeper/rounds.h"

#include "base/log.h"
#include "fs/keeper/collector.h"
#include "fs/keeper/retarget.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

constexpr Duration kSlice = 5s;
constexpr const char* kMakingRoom = "making room";

// Its reads are long and nobody waits for them, so a hedge would only add traffic.
constexpr Duration kLeastPatience = 2s;

}  // namespace

Keeper::Rounds::Rounds(Keeper& keeper, sql::Connection database)
    : keeper_(keeper),
      shop_{keeper.needs_.catalog,
            keeper.needs_.fleet,
            keeper.needs_.store,
            keeper.needs_.log,
            keeper.logbook_,
            keeper.clock_,
            keeper.alerts_,
            keeper.needs_.state_dir,
            keeper.needs_.key,
            keeper.stop_.get_token(),
            Inventory(std::move(database)),
            Fetcher(keeper.needs_.fleet, keeper.needs_.key, kLeastPatience),
            replica::Curator(keeper.needs_.log, keeper.needs_.fleet, keeper.needs_.key,
                             keeper.stop_.get_token())},
      replicas_(shop_, [this](const Member& member) { return view_of(member); }),
      mover_(
          shop_, [this](const Member& member) { return view_of(member); },
          [this](const Mover::Outlook& outlook) { show(outlook); }),
      sweeper_(shop_),
      collector_(shop_),
      compactor_(shop_),
      reserves_(shop_),
      reclaimer_(shop_, collector_, compactor_, reserves_),
      scrubber_(shop_) {
  shop_.fetcher.tell_damage(
      [&keeper](PackId pack, const RandomId& fragment) { keeper.note_damage(pack, fragment); });
  if (keeper.needs_.after_crash) sweeper_.start_over();
}

NodeView Keeper::Rounds::view_of(const Member& member) const {
  NodeView view = keeper_.observer_->view_of(member);
  if (job_ == Job::heal && (!member.health().online || member.stalled())) {
    view.state = NodeView::State::lost;
  }
  const std::scoped_lock lock(keeper_.mutex_);
  view.draining = keeper_.draining_.contains(member.name());
  return view;
}

void Keeper::Rounds::reconsider() {
  replicas_.reconsider();
  mover_.reconsider();
  collector_.reconsider();
  compactor_.reconsider();
}

bool Keeper::Rounds::turn(const char* activity, const std::function<Result<bool>()>& part) {
  answer_writers();
  if (shop_.stop.stop_requested() || shop_.log.fenced()) return false;
  {
    const std::scoped_lock lock(keeper_.mutex_);
    keeper_.report_.activity = activity;
  }
  shop_.slice_ends = SteadyClock::now() + kSlice;
  Result<bool> worked = part();
  if (!worked || *worked) {
    // A part must see its own changes in the inventory, or it would make them twice.
    if (const Status committed = shop_.commit(); !committed) worked = Failure(committed.error());
  }
  if (worked) {
    if (*worked) problems_.erase(activity);
  } else if (!shop_.stop.stop_requested()) {
    const std::string message = worked.error().describe();
    if (std::exchange(problems_[activity], message).empty()) log::warning("{}", message);
    if (failure_) failure_ = Failure(worked.error());
    failed_ = true;
  }
  const std::scoped_lock lock(keeper_.mutex_);
  Report& report = keeper_.report_;
  report.activity.clear();
  report.problem = problems_.empty() ? "" : problems_.begin()->second;
  report.compacted_packs = compactor_.compacted_packs();
  report.scrubbed_bytes = scrubber_.tally().bytes;
  report.damaged_fragments = scrubber_.tally().damaged_fragments;
  return worked.value_or(false);
}

// Writers wait for this, so it comes before every turn.
void Keeper::Rounds::answer_writers() {
  std::unique_lock lock(keeper_.mutex_);
  const std::uint64_t pleas = keeper_.pleas_;
  if (pleas == keeper_.pleas_answered_) return;
  const std::uint64_t bytes = std::exchange(keeper_.wanted_bytes_, 0);
  keeper_.report_.activity = kMakingRoom;
  lock.unlock();

  const Result<bool> made = shop_.log.fenced() ? false : reclaimer_.make_room(bytes);
  if (made) {
    problems_.erase(kMakingRoom);
  } else if (!shop_.stop.stop_requested()) {
    const std::string message = made.error().within("cannot make room").message;
    if (std::exchange(problems_[kMakingRoom], message).empty()) log::warning("{}", message);
  }
  lock.lock();
  keeper_.report_.activity.clear();
  keeper_.pleas_answered_ = pleas;
  keeper_.changed_.notify_all();
}

bool Keeper::Rounds::round() {
  shop_.settings = keeper_.settings();
  failed_ = false;
  bool worked = turn("queueing repairs", [&] { return queue_damage(); });
  turn("filling reserves", [&]() -> Result<bool> {
    TRY(reserves_.fill(false));
    return false;
  });
  if (!shop_.settings.automatic && !job_) return false;
  const std::uint64_t moved = mover_.outlook().moved_packs;
  worked |= turn("moving the catalog", [&] { return replicas_.renew(); });
  worked |= turn("applying targets", [&] { return retarget_packs(shop_); });
  worked |= turn("collecting", [&] { return collector_.expire(); });
  worked |= turn("sweeping", [&] { return sweeper_.work(); });
  worked |= turn("moving packs", [&] { return mover_.work(); });
  if (mover_.outlook().queued_bytes == 0) problems_.erase("moving packs");
  worked |= turn("deleting", [&] { return collector_.delete_released(shop_.eager); });
  // Nobody may be waiting for the data that is held up, but it is not safe until it is stored.
  if (shop_.is_blocked()) {
    worked |= turn(kMakingRoom, [&] { return reclaimer_.make_room(0); });
  } else if (shop_.store.admission().free_bytes() > 0) {
    problems_.erase(kMakingRoom);
  }
  // The rest can wait while data is being made safe.
  if (mover_.outlook().urgent && mover_.outlook().moved_packs > moved) return true;
  worked |= turn("compacting", [&] { return compactor_.work(); });
  worked |= turn("trimming history", [&] { return replicas_.tidy(); });
  if (!job_) worked |= turn("scrubbing", [&] { return scrubber_.work(); });
  return worked || mover_.outlook().moved_packs > moved;
}

Result<bool> Keeper::Rounds::queue_damage() {
  std::unique_lock lock(keeper_.mutex_);
  const auto found = std::exchange(keeper_.damage_, {});
  lock.unlock();
  for (const auto& [pack, fragment] : found) {
    TRY(shop_.change([&](Transaction& transaction) {
      return strewfs::note_damage(transaction, pack, fragment);
    }));
  }
  return !found.empty();
}

Status Keeper::Rounds::verify_everything() {
  shop_.settings = keeper_.settings();
  const Usage usage = TRY(shop_.catalog.usage());
  const std::uint64_t total = usage.live_bytes() + usage.dead_bytes();
  const PackId last = TRY(shop_.inventory.last_pack());
  std::uint64_t done = 0;
  const auto count = [&](std::uint64_t bytes) {
    done += bytes;
    show_progress(done, excess(total, done));
    const std::scoped_lock lock(keeper_.mutex_);
    keeper_.report_.verified_bytes += bytes;
  };
  PackId after = 0;
  while (after < last && turn("verifying", [&] { return scrubber_.verify_packs(after, count); })) {
  }
  show_progress(0, 0);
  return shop_.curator.scrub(shop_.history_from());
}

Status Keeper::Rounds::run(Job job) {
  // Failures must not make it go on for ever, nor a workload that keeps giving it more to do.
  constexpr int kMostFailedRounds = 8;
  constexpr int kMostQuickRounds = 64;
  job_ = job;
  shop_.eager = true;
  failure_ = {};
  problems_.clear();
  reconsider();
  sweeper_.start_over();
  shop_.fleet.check_all(std::min<Duration>(10s, shop_.fleet.io_timeout()));
  shop_.store.staging().retry_stalled(0s, SteadyClock::now() + shop_.fleet.io_timeout());
  Status done = shop_.make_safe();
  // The catalog's replicas may be what needs mending.
  if (!done && job != Job::scrub) done = shop_.commit();
  if (done && job == Job::scrub) done = verify_everything();
  const std::size_t most_quick = kMostQuickRounds + shop_.fleet.members().size();
  for (std::size_t failed = 0, quick = 0;
       done && failed < kMostFailedRounds && quick < most_quick;) {
    const Instant began = SteadyClock::now();
    const std::uint64_t moved = mover_.outlook().moved_packs;
    if (!round() && !failed_) break;
    const bool moved_some = mover_.outlook().moved_packs > moved;
    failed = failed_ && !moved_some ? failed + 1 : 0;
    quick += !moved_some && SteadyClock::now() - began < kSlice ? 1 : 0;
  }
  if (done) done = shop_.make_safe();
  job_.reset();
  shop_.eager = false;
  reconsider();
  sweeper_.stop_resting();
  if (shop_.stop.stop_requested()) return fail(Fault::failed, "the volume is being unmounted");
  return done ? failure_ : done;
}

Status Keeper::Rounds::reclaim(const Waivers& waivers) {
  shop_.settings = keeper_.settings();
  shop_.waivers = waivers;
  shop_.eager = true;
  failure_ = {};
  problems_.clear();
  reconsider();
  shop_.fleet.check_all(std::min<Duration>(10s, shop_.fleet.io_timeout()));
  if (waivers.unknown_objects) {
    sweeper_.start_over();
    // Each backend may end the inner loop once, by failing.
    for (std::size_t tries = 0; tries <= shop_.fleet.members().size(); ++tries) {
      while (turn("sweeping", [&] { return sweeper_.work(); })) {
      }
    }
  }
  turn(kMakingRoom, [&]() -> Result<bool> {
    TRY(reclaimer_.free_all());
    return false;
  });
  // This reports the backends that refuse.
  collector_.reconsider();
  while (turn("deleting", [&] { return collector_.delete_released(true); })) {
  }
  shop_.waivers = {};
  shop_.eager = false;
  reconsider();
  sweeper_.stop_resting();
  TRY(failure_);
  return shop_.make_safe();
}

void Keeper::Rounds::show(const Mover::Outlook& outlook) {
  show_progress(outlook.moved_bytes, outlook.queued_bytes);
  const std::scoped_lock lock(keeper_.mutex_);
  keeper_.report_.moved_packs = outlook.moved_packs;
  keeper_.report_.moved_bytes = outlook.moved_bytes;
}

// The time left goes by the pace since the queue was last empty.
void Keeper::Rounds::show_progress(std::uint64_t done, std::uint64_t left) {
  const Instant now = SteadyClock::now();
  if (left == 0 || !pace_from_ || done <= pace_from_->second) pace_from_ = {now, done};
  const auto [since, before] = *pace_from_;
  if (left == 0) pace_from_.reset();
  const std::scoped_lock lock(keeper_.mutex_);
  keeper_.report_.queued_bytes = left;
  keeper_.report_.seconds_left.reset();
  if (done > before) {
    keeper_.report_.seconds_left =
        seconds_in(now - since) * static_cast<double>(left) / static_cast<double>(done - before);
  }
}

}  // namespace strewfs
