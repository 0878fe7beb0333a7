#include "fs/keeper/collector.h"

#include <algorithm>

#include "backends/removal.h"
#include "base/log.h"
#include "base/text.h"
#include "base/time_text.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kAtOnce = 1024;
constexpr std::size_t kMostLookedAt = 16 * kAtOnce;

// So that read-only mounts have heard of a move before the old fragments go.
constexpr Duration kGrace = 1min;

std::int64_t seconds_before_now(Duration age) {
  // Without an age to wait for, a clock that was set back must hold nothing up.
  return age > 0s ? earlier_by(Timestamp::now(), age).seconds - 1 : INT64_MAX;
}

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

Result<std::vector<Released>> due_on(Workshop& shop, BackendId backend, bool hurry) {
  const Member* member = shop.fleet.find(backend);
  // On one that has left the volume, only the rows are left to delete.
  if (member == nullptr) return shop.inventory.released(backend, INT64_MAX, INT64_MAX, kAtOnce);
  if (!member->health().online || member->stalled()) return {};
  const Duration grace = hurry ? 0s : std::min(kGrace, shop.settings.keep_history);
  return shop.inventory.released(
      backend, seconds_before_now(shop.settings.of(member->name()).min_storage_time),
      seconds_before_now(grace), kAtOnce);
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

Result<bool> release_dead_packs(Workshop& shop) {
  const bool is_short = TRY(shop.is_short_of_space());
  const std::int64_t before = seconds_before_now(is_short ? 0s : shop.settings.keep_history);
  // A shortage takes history from its old end, a little at a time.
  const std::size_t limit = is_short && shop.settings.keep_history > 0s ? 16 : kAtOnce;
  std::vector<PackId> dead = TRY(shop.inventory.dead_packs(before, limit));
  if (dead.empty()) return false;
  // Another machine may yet name a pack of its own, so it collects those itself.
  const std::set<std::uint64_t> others = TRY(shop.log.other_sessions());
  if (!others.empty()) dead = TRY(shop.inventory.dead_packs(before, kMostLookedAt));
  std::erase_if(dead, [&](PackId id) { return others.contains(id >> kSessionShift); });
  dead.resize(std::min(dead.size(), limit));
  if (dead.empty()) return false;
  // A record that is still to be shipped may name them, and a rewrite under way may have too.
  TRY(shop.make_safe());
  const std::vector<PackId> still =
      TRY(shop.inventory.dead_packs(before, others.empty() ? kAtOnce : kMostLookedAt));
  std::erase_if(dead, [&](PackId id) { return std::ranges::count(still, id) == 0; });

  if (is_short && shop.settings.keep_history > 0s) {
    log::warning("space is short, so {} of deleted data may go before keep_history is over",
                 count_of(dead.size(), "pack"));
  }
  shop.store.reader().note_moves();
  for (const PackId id : dead) {
    std::optional<Pack> pack;
    TRY(shop.change([&](Transaction& transaction) -> Status {
      pack = TRY(transaction.find<Pack>({id}));
      if (!pack) return {};
      for (std::size_t column = 0; column < pack->fragments.size(); ++column) {
        release(transaction, *pack, column);
      }
      transaction.erase(*pack);
      const Chore repair{Chore::Kind::repair, id};
      if (TRY(transaction.find<Chore>(repair.key()))) transaction.erase(repair);
      return {};
    }));
    for (const Fragment& fragment : pack.value_or(Pack{}).fragments) {
      shop.store.placer().note_released(fragment.backend, pack->fragment_size);
    }
  }
  shop.store.reader().note_moves();
  return true;
}

Result<bool> delete_released(Workshop& shop) {
  const bool hurry = shop.eager || TRY(shop.is_short_of_space());
  std::vector<std::vector<Released>> lists;
  for (std::optional<BackendId> backend = 0;
       (backend = TRY(shop.inventory.next_with_released(*backend)));) {
    std::vector<Released> due = TRY(due_on(shop, *backend, hurry));
    if (!due.empty()) lists.push_back(std::move(due));
  }
  if (lists.empty()) return false;
  const std::optional<Custody::Hold> reserved = TRY(shop.reserve(subject_of(Duty::deleting)));
  if (!reserved) return false;
  TRY(shop.make_safe());
  shop.store.reader().note_moves();
  for (const std::vector<Released>& due : lists) TRY(delete_from(shop, due));
  if (hurry) std::ignore = shop.store.placer().writable(true);  // Writers may be waiting for it.
  return true;
}

}  // namespace strewfs
