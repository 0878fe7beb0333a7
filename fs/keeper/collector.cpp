#include "fs/keeper/collector.h"

#include <algorithm>

#include "backends/removal.h"
#include "base/log.h"
#include "base/text.h"
#include "base/time_text.h"
#include "catalog/outbox.h"
#include "fs/keeper/open_views.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kAtOnce = 1024;
// So that read-only mounts have heard of a move before the old fragments go.
constexpr Duration kGrace = 1min;

// A last look: no rule should ever release what a pack still names.
Status check_unnamed(Workshop& shop, const Released& released) {
  const std::optional<ObjectName> name = ObjectName::parse(released.object);
  const std::optional<Pack> pack = name ? TRY(shop.find<Pack>({name->pack})) : std::nullopt;
  bool named = !name;
  for (std::size_t column = 0; pack && column < pack->fragments.size(); ++column) {
    named |= pack->fragments[column].backend == released.backend &&
             pack->object(column) == released.object;
  }
  if (!named) return {};
  return fail(Fault::corrupt, "the catalog has released {}, which is in use; nothing is deleted",
              quote(released.object));
}

Status delete_from(Workshop& shop, const std::vector<Released>& due) {
  const BackendId backend = due.front().backend;
  if (Member* member = shop.fleet.find(backend)) {
    std::vector<std::string> names;
    for (const Released& released : due) {
      TRY(check_unnamed(shop, released));
      names.push_back(released.object);
    }
    TRY(remove_all(*member, names, shop.fleet.io_timeout(), shop.stop));
  }
  return shop.change([&](Transaction& transaction) {
    for (const Released& released : due) transaction.erase(released);
    return Status{};
  });
}

}  // namespace

Result<bool> Collector::await_record() {
  const Status safe = shop_.make_safe();
  if (safe) return true;
  if (safe.error().fault != Fault::no_space) return Failure(safe.error());
  TRY(shop_.commit());
  if (const std::optional<Error> fence = shop_.log.fenced()) return Failure(*fence);
  return false;
}

// Only `may_go_unrecorded` needs them, and only with the waiver.
Result<std::set<PackId>> Collector::unrecorded_moves() {
  if (!shop_.waivers.record) return {};
  return Outbox(shop_.inventory.database()).packs_changed_after(0);
}

// The waiver is for what the user has deleted. The keeper's own moves and copies are not that:
// until they are recorded, the backends know only the old pack of files that nobody has touched.
Result<bool> Collector::may_go_unrecorded(PackId pack, const std::set<PackId>& moved) {
  return TRY(shop_.catalog.is_recorded(pack)) || (shop_.waivers.record && !moved.contains(pack));
}

Result<std::vector<Inventory::Fill>> Collector::candidates(std::int64_t seconds,
                                                           std::size_t limit) {
  std::vector<Inventory::Fill> page = TRY(shop_.inventory.dead_packs(seconds, {}, kAtOnce));
  if (page.empty()) return page;
  const std::set<std::uint64_t> others = TRY(shop_.log.other_sessions());
  const OpenViews views = OpenViews::find(shop_.state_dir);
  const bool is_blocked = shop_.is_blocked();
  const std::set<PackId> moved = TRY(unrecorded_moves());

  std::vector<Inventory::Fill> found;
  for (; !page.empty(); page = TRY(shop_.inventory.dead_packs(seconds, page.back(), kAtOnce))) {
    for (const Inventory::Fill& fill : page) {
      if (others.contains(fill.pack >> kSessionShift) || views.need(fill.pack)) continue;
      if (is_blocked && !TRY(may_go_unrecorded(fill.pack, moved))) continue;
      found.push_back(fill);
      if (found.size() == limit) return found;
    }
  }
  return found;
}

Result<std::size_t> Collector::release(const std::vector<PackId>& packs) {
  // A record that is still to be shipped may name them, and a write under way may have too.
  const bool is_all_recorded = TRY(await_record());
  const std::set<PackId> moved = TRY(unrecorded_moves());
  std::size_t released = 0;
  shop_.store.reader().note_moves();
  for (const PackId id : packs) {
    if (!TRY(shop_.inventory.is_dead(id))) continue;
    if (!is_all_recorded && !TRY(may_go_unrecorded(id, moved))) continue;
    std::optional<Pack> pack;
    TRY(shop_.change([&](Transaction& transaction) -> Status {
      pack = TRY(transaction.find<Pack>({id}));
      if (!pack) return {};
      for (std::size_t column = 0; column < pack->fragments.size(); ++column) {
        strewfs::release(transaction, *pack, column);
      }
      transaction.erase(*pack);
      const Chore repair{Chore::Kind::repair, id};
      if (TRY(transaction.find<Chore>(repair.key()))) transaction.erase(repair);
      return {};
    }));
    if (!pack) continue;
    ++released;
    for (const Fragment& fragment : pack->fragments) {
      shop_.store.placer().note_released(fragment.backend, pack->fragment_size);
    }
  }
  shop_.store.reader().note_moves();
  TRY(shop_.commit());
  return released;
}

// A time in the future counts as now, or a wrong date would keep deleted data until that date.
Status Collector::backdate() {
  const std::int64_t now = Timestamp::now().seconds;
  if (!TRY(shop_.inventory.dead_packs(INT64_MAX, {.changed = now + 1}, 1)).empty()) {
    TRY(shop_.catalog.absorb(
        [&](sql::Connection& database) { return Accounts::backdate(database, now); }));
  }
  const std::vector<Released> future = TRY(shop_.inventory.released_after(now, kAtOnce));
  for (const Released& row : future) {
    TRY(shop_.change([&](Transaction& transaction) -> Status {
      if (TRY(transaction.find<Released>(row.key()))) {
        transaction.put(Released{row.backend, row.object, std::min(row.stored, now),
                                 std::min(row.released, now)});
      }
      return {};
    }));
  }
  if (future.size() < kAtOnce) next_backdating_ = SteadyClock::now() + 1h;
  return future.empty() ? Status{} : shop_.commit();
}

Result<bool> Collector::expire() {
  if (shop_.clock.take_setback()) next_backdating_ = {};
  if (SteadyClock::now() >= next_backdating_) TRY(backdate());
  std::vector<PackId> packs;
  for (const Inventory::Fill& fill : TRY(candidates(shop_.history_from().seconds, kAtOnce)))
    packs.push_back(fill.pack);
  return !packs.empty() && TRY(release(packs)) > 0;
}

Result<std::vector<Released>> Collector::due_on(BackendId backend, bool hurry) {
  const Member* member = shop_.fleet.find(backend);
  // On one that has left the volume, only the rows are left to delete.
  if (member == nullptr) return shop_.inventory.released(backend, INT64_MAX, INT64_MAX, kAtOnce);
  if (!member->health().online || member->stalled() || failing_.holds(backend)) return {};
  const Duration grace = hurry ? 0s : std::min(kGrace, shop_.settings.keep_history);
  const std::int64_t released =
      grace > 0s ? earlier_by(Timestamp::now(), grace).seconds - 1 : INT64_MAX;
  return shop_.inventory.released(backend, shop_.fee_cutoff(backend), released, kAtOnce);
}

Result<bool> Collector::delete_released(bool hurry) {
  std::vector<std::vector<Released>> lists;
  for (std::optional<BackendId> backend = 0;
       (backend = TRY(shop_.inventory.next_with_released(*backend)));) {
    std::vector<Released> due = TRY(due_on(*backend, hurry));
    if (!due.empty()) lists.push_back(std::move(due));
  }
  if (lists.empty()) return false;
  const std::optional<Custody::Hold> reserved = TRY(shop_.reserve(subject_of(Duty::deleting)));
  if (!reserved) return false;

  const bool is_all_recorded = TRY(await_record());
  shop_.store.reader().note_moves();
  bool has_deleted = false;
  std::vector<std::pair<BackendId, Error>> failures;
  for (const std::vector<Released>& list : lists) {
    std::vector<Released> due;
    for (const Released& row : list) {
      // `release` has seen to it that a pack which is gone may go. One that is still there has
      // moved.
      const PackId pack = ObjectName::parse(row.object).value_or(ObjectName{}).pack;
      if (is_all_recorded || !TRY(shop_.find<Pack>({pack})) || TRY(shop_.catalog.is_recorded(pack)))
        due.push_back(row);
    }
    if (due.empty()) continue;
    const Status deleted = delete_from(shop_, due);
    // A catalog that contradicts itself must not be trusted on any backend.
    if (!deleted && deleted.error().fault == Fault::corrupt) return Failure(deleted.error());
    if (!deleted) failures.emplace_back(due.front().backend, deleted.error());
    has_deleted |= deleted.has_value();
  }

  if (has_deleted) {
    TRY(shop_.commit());
    // Writers and uploads may be waiting for it.
    if (hurry || shop_.is_blocked()) std::ignore = shop_.store.placer().writable(true);
    shop_.store.staging().retry_stalled(0s, SteadyClock::now());
    return true;
  }
  for (const auto& [backend, error] : failures) failing_.add(backend);
  return failures.empty() ? Result<bool>(false) : Failure(failures.front().second);
}

}  // namespace strewfs
