#include "fs/keeper/reclaimer.h"

#include <algorithm>

#include "base/log.h"
#include "base/pause.h"
#include "base/text.h"
#include "base/units.h"
#include "fs/keeper/open_views.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kMostDeadPacks = 16384;
constexpr std::size_t kMostSparsePacks = 1024;
constexpr int kMostSteps = 8;
// About what the records take that free some packs.
constexpr std::uint64_t kCostOfFreeing = 64 * kKiB;

// A record takes at least a block of a disk.
std::uint64_t log_size(const RecordHeader& head) {
  return (head.position.sequence - head.floor) * 4 * kKiB;
}

// Generous, since a snapshot that does not fit is wasted work.
std::uint64_t snapshot_size(const Usage& usage) {
  return (64 * kKiB) + (200 * usage.inodes) + ((usage.live_bytes() + usage.dead_bytes()) / 4096);
}

}  // namespace

// Tells whether a write would fit if certain packs were gone.
class Reclaimer::Need {
 public:
  Need(Workshop& shop, const Collector& collector, std::uint64_t bytes)
      : shop_(shop), collector_(collector) {
    // What has been accepted may use the headroom. What is new may not.
    terms_.keeps_headroom = !shop.is_blocked();
    bytes_ = shop.store.admission().unsaved_bytes() +
             (terms_.keeps_headroom ? bytes : shop.log.backlog().bytes + kCostOfFreeing);
    room_now_ = room();
    if (bytes > 0) disk_ = shop.store.admission().disk_shortfall(bytes);
  }

  // False, and nothing is counted, if no fragment of it could be deleted now.
  bool add(const Pack& pack, const Inventory::Fill& fill) {
    const std::uint64_t gain = count(pack, fill, true);
    if (gain > 0) dead_bytes_ += fill.size - fill.referenced;
    return gain > 0;
  }

  // Takes a pack out again if it adds no room, as when it lies only on backends that have plenty.
  bool is_useless(const Pack& pack, const Inventory::Fill& fill) {
    if (room_now_ >= bytes_ || disk_.bytes > 0) return false;
    const std::uint64_t with = room();
    count(pack, fill, false);
    if (room() == with) return true;
    count(pack, fill, true);
    return false;
  }

  void add_log(const RecordHeader& head, std::uint64_t bytes) {
    for (const BackendId id : head.membership.ids()) terms_.freed_log[id] = bytes;
  }

  // With `extra` bytes to spare.
  [[nodiscard]] bool is_met(std::uint64_t extra) const {
    if (disk_.bytes > 0 && freed_on_disk() < disk_.bytes + extra) return false;
    if (room_now_ < bytes_) return room() >= bytes_ + extra;
    // Backends that refuse although they report room, or report nothing, may have none at all.
    return terms_.keeps_headroom ? disk_.bytes > 0 : dead_bytes_ >= bytes_ + extra;
  }

 private:
  // On the backends that share the disk of state_dir.
  [[nodiscard]] std::uint64_t freed_on_disk() const {
    std::uint64_t total = 0;
    for (const auto* freed : {&terms_.freed_fragments, &terms_.freed_log}) {
      for (const auto& [id, bytes] : *freed) {
        const Member* member = shop_.fleet.find(id);
        const std::optional<DiskSpace> space =
            member != nullptr ? member->health().space : std::nullopt;
        total += space && space->device == disk_.device ? bytes : 0;
      }
    }
    return total;
  }

  [[nodiscard]] std::uint64_t room() const {
    return shop_.store.placer().writable_if(terms_).value_or(0);
  }

  std::uint64_t count(const Pack& pack, const Inventory::Fill& fill, bool is_added) {
    // What files still use of it is copied first, and takes as much room again.
    const std::uint64_t gain = pack.fragment_size * (fill.size - fill.referenced) / fill.size;
    std::uint64_t total = 0;
    for (const Fragment& fragment : pack.fragments) {
      const Member* member = shop_.fleet.find(fragment.backend);
      const std::int64_t stored = std::min(fragment.stored, Timestamp::now().seconds);
      if (member == nullptr || stored > shop_.fee_cutoff(fragment.backend)) continue;
      // One that has just refused a write, and not for want of space, will refuse a deletion too.
      const MemberHealth health = member->health();
      const bool is_read_only = health.write_problem &&
                                health.write_problem->fault == Fault::failed &&
                                health.shunned_until > SteadyClock::now();
      if (!health.online || is_read_only || collector_.has_failed_lately(fragment.backend))
        continue;
      std::uint64_t& freed = terms_.freed_fragments[fragment.backend];
      freed = is_added ? freed + gain : excess(freed, gain);
      total += gain;
    }
    return total;
  }

  Workshop& shop_;
  const Collector& collector_;
  RoomTerms terms_;
  std::uint64_t bytes_ = 0;
  std::uint64_t room_now_ = 0;
  std::uint64_t dead_bytes_ = 0;
  Spool::Shortfall disk_;
};

Reclaimer::Level Reclaimer::level() const {
  std::ignore = shop_.store.placer().writable(true);
  return {shop_.store.placer().writable_if({.keeps_headroom = false}).value_or(0),
          shop_.store.backlog().uploads, shop_.is_blocked(),
          std::ranges::count_if(shop_.fleet.members(), [](const Member* member) {
            return member->health().reserve_spent > 0;
          })};
}

bool Reclaimer::has_room(std::uint64_t bytes) const {
  if (shop_.is_blocked()) return false;
  std::ignore = shop_.store.placer().writable(true);
  return shop_.store.admission().has_room(bytes);
}

Status Reclaimer::retry_blocked() {
  if (!shop_.is_blocked()) return {};
  shop_.store.staging().retry_stalled(0s, SteadyClock::now() + shop_.fleet.io_timeout());
  const Status safe = shop_.make_safe();
  return safe || safe.error().fault == Fault::no_space ? Status{} : safe;
}

// True if it has deleted something.
Result<bool> Reclaimer::delete_due() {
  bool has_deleted = false;
  // A backend that refuses is for the keeper's own round to report. The others may be enough.
  while (collector_.delete_released(true).value_or(false)) has_deleted = true;
  if (has_deleted) TRY(retry_blocked());
  TRY(reserves_.fill(has_deleted));
  return has_deleted;
}

Result<bool> Reclaimer::make_room(std::uint64_t bytes) {
  TRY(shop_.commit());  // What was just deleted counts only once it is committed.
  for (int round = 0; round < kMostSteps; ++round) {
    if (has_room(bytes)) return true;
    const bool has_expired = TRY(collector_.expire());
    const bool has_deleted = TRY(delete_due());
    if (has_room(bytes)) return true;
    if (!has_expired && !has_deleted && !TRY(give_up_history(bytes))) break;
  }
  return has_room(bytes);
}

// The oldest first. Those with a `referenced` above zero need compacting.
Result<std::vector<Inventory::Fill>> Reclaimer::candidates() {
  std::vector<Inventory::Fill> packs = TRY(collector_.candidates(INT64_MAX, kMostDeadPacks));
  const OpenViews views = OpenViews::find(shop_.state_dir);
  const std::set<std::uint64_t> others = TRY(shop_.log.other_sessions());
  const std::uint64_t room = compactor_.emergency_room();
  for (const Inventory::Fill& fill : TRY(shop_.inventory.sparse_packs(kMostSparsePacks))) {
    if (fill.referenced > room || views.need(fill.pack)) continue;
    if (!others.contains(fill.pack >> kSessionShift)) packs.push_back(fill);
  }
  std::ranges::sort(packs, {},
                    [](const Inventory::Fill& fill) { return std::pair(fill.changed, fill.pack); });
  return packs;
}

// Freeing takes several records, so it is not done for a few bytes at a time.
std::uint64_t Reclaimer::step() const { return shop_.store.placer().headroom() / 4; }

Result<Reclaimer::Plan> Reclaimer::plan(std::uint64_t bytes) {
  Need need(shop_, collector_, bytes);
  const Usage usage = TRY(shop_.catalog.usage());
  // Backends that report no size have the largest headroom, however small they are.
  const std::uint64_t extra = std::min(step(), (usage.live_bytes() + usage.dead_bytes()) / 64);
  std::vector<std::pair<Pack, Inventory::Fill>> chosen;
  for (const Inventory::Fill& fill : TRY(candidates())) {
    std::optional<Pack> pack = TRY(shop_.find<Pack>({fill.pack}));
    if (!pack || (fill.referenced > 0 && shop_.is_too_young(*pack)) || !need.add(*pack, fill))
      continue;
    chosen.emplace_back(std::move(*pack), fill);
    if (need.is_met(std::max(extra, kCostOfFreeing))) break;
  }
  if (need.is_met(shop_.is_blocked() ? 0 : kCostOfFreeing)) {
    Plan plan;
    for (const auto& [pack, fill] : chosen) {
      if (!need.is_useless(pack, fill)) plan.packs.push_back(fill);
    }
    return plan;
  }

  // The records are history too. Trimming them takes a record, so it cannot end a blockage; and it
  // may cost every moment at once, so it must be worth it.
  const RecordHeader head = shop_.log.head().header;
  const std::uint64_t gain = excess(log_size(head), snapshot_size(usage));
  need.add_log(head, gain);
  return Plan{.trims_log =
                  gain >= 2 * step() && !shop_.is_blocked() && need.is_met(kCostOfFreeing)};
}

// False if there is no use in going on.
Result<bool> Reclaimer::give_up_history(std::uint64_t bytes) {
  const Plan chosen = TRY(plan(bytes));
  if (chosen.packs.empty() && !chosen.trims_log) return false;
  TRY(check_not_paused());
  if (shop_.is_blocked()) {
    // Someone may have made room since the last try.
    TRY(retry_blocked());
    if (!shop_.is_blocked()) return true;
  }

  const Level before = level();
  const std::uint64_t dropped = chosen.trims_log ? 0 : TRY(drop(chosen.packs));
  if (chosen.trims_log) TRY(trim_log(false));
  if (!chosen.trims_log && dropped == 0) return false;
  report(dropped);
  TRY(reserves_.fill(true));

  // Some filesystems take a moment to show what was freed.
  for (int looks = 0; !level().is_above(before); ++looks) {
    if (looks < 6 && pause(500ms, shop_.stop)) continue;
    const Duration length = std::clamp<Duration>(2 * pause_.length, 10s, 1h);
    pause_ = {length, SteadyClock::now() + length, before, TRY(shop_.catalog.usage()).dead_bytes()};
    TRY(check_not_paused());
    return false;
  }
  pause_ = {};
  return true;
}

// Storage that keeps what is deleted, or a program that takes it, must not swallow all history. So
// after a step that gained nothing, the next waits: for a while, for room, or for a new deletion.
Status Reclaimer::check_not_paused() {
  if (SteadyClock::now() >= pause_.until || level().is_above(pause_.level) ||
      TRY(shop_.catalog.usage()).dead_bytes() > pause_.dead_bytes) {
    return {};
  }
  return fail(Fault::no_space,
              "deleting from the backends has freed no space, so no more history goes for {}. "
              "Another program may be taking the space, or the storage may keep snapshots. "
              "`strewfs reclaim --history` deletes all of it even so.",
              format_duration(pause_.length));
}

// Returns the dead bytes of the packs that have gone.
Result<std::uint64_t> Reclaimer::drop(const std::vector<Inventory::Fill>& packs) {
  std::vector<PackId> unused;
  for (const Inventory::Fill& fill : packs) {
    if (fill.referenced == 0) unused.push_back(fill.pack);
  }
  if (!unused.empty() && TRY(collector_.release(unused)) > 0) TRY(delete_due());

  std::uint64_t dropped = 0;
  for (const Inventory::Fill& fill : packs) {
    // One at a time, so that each copy has the room that the pack before it has left.
    if (fill.referenced > 0 && fill.referenced <= compactor_.emergency_room()) {
      TRY(compactor_.evacuate(fill.pack));
      if (TRY(collector_.release({fill.pack})) > 0) TRY(delete_due());
    }
    if (!TRY(shop_.find<Pack>({fill.pack}))) dropped += fill.size - fill.referenced;
  }
  return dropped;
}

// Up to the next snapshot; or with `whole`, or if there is none, up to a new one.
Status Reclaimer::trim_log(bool whole) {
  const std::optional<Custody::Hold> reserved = TRY(shop_.reserve(subject_of(Duty::replicas)));
  if (!reserved) return {};
  const std::optional<Timestamp> next = whole ? std::nullopt : TRY(shop_.curator.next_trim_point());
  if (!next) {
    shop_.log.request_snapshot();
    const Instant asked = SteadyClock::now();
    replica::Archivist::State state;
    while ((state = shop_.log.archive_state()).is_snapshot_requested) {
      if (SteadyClock::now() - std::max(asked, state.moved) > shop_.fleet.io_timeout() ||
          !pause(20ms, shop_.stop)) {
        return fail(Fault::unreachable, "the catalog's replicas take no snapshot");
      }
    }
    if (state.failure) return Failure(*state.failure);
  }
  return shop_.curator.trim(next.value_or(Timestamp{INT64_MAX}));
}

// A long write on a full volume gets here again and again.
void Reclaimer::report(std::uint64_t dropped) {
  if (shop_.settings.keep_history == 0s) return;
  const Instant now = SteadyClock::now();
  dropped_bytes_ += dropped;
  if (dropped > 0 && now < next_warning_) return;
  next_warning_ = now + 1min;
  const std::string message = fmt::format(
      "the backends are full, so the oldest history has gone before keep_history was over, to make "
      "room for a write: {}. Add space, or lower keep_history.",
      dropped > 0 ? format_size(dropped_bytes_) + " since the mount"
                  : fmt::format("all before record {}", shop_.log.head().header.floor));
  log::warning("{}", message);
  if (now < next_alert_) return;
  next_alert_ = now + 1h;
  shop_.alerts.raise(shop_.settings.on_alert, {"history_dropped", "", message});
}

Status Reclaimer::free_all() {
  TRY(shop_.commit());
  pause_ = {};
  TRY(retry_blocked());
  // Unless the blockage ends, the backends would go on naming files whose data is gone.
  const bool is_forced = std::exchange(shop_.waivers.record, false);
  while (TRY(collector_.expire())) TRY(delete_due());
  shop_.waivers.record = is_forced;
  if (is_forced && shop_.is_blocked() && TRY(plan(0)).packs.empty()) {
    shop_.waivers.record = false;
    return fail(Fault::no_space,
                "the files deleted so far free too little for the {} that waits, so their data is "
                "kept. Delete more files, or those that are in the way.",
                format_size(shop_.store.admission().unsaved_bytes() + shop_.log.backlog().bytes));
  }
  while (TRY(collector_.expire())) TRY(delete_due());
  TRY(delete_due());
  TRY(retry_blocked());
  if (!shop_.waivers.history || shop_.is_blocked()) return {};

  // Freeing the first packs may let further deletions be recorded, and make room for more copies.
  for (int round = 0; round < kMostSteps; ++round) {
    std::vector<Inventory::Fill> packs;
    for (const Inventory::Fill& fill : TRY(candidates())) {
      const std::optional<Pack> pack = TRY(shop_.find<Pack>({fill.pack}));
      if (pack && !shop_.is_too_young(*pack)) packs.push_back(fill);
    }
    if (TRY(drop(packs)) == 0) break;
  }
  return trim_log(true);
}

}  // namespace strewfs
