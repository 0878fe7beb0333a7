#include "fs/keeper/retarget.h"

#include <map>

namespace strewfs {
namespace {

// False while the pack is not on the backends.
Result<bool> retarget(Workshop& shop, PackId id) {
  const std::optional<PackTarget> wanted = TRY(shop.inventory.target_for(id));
  bool placed = true;
  TRY(shop.change([&](Transaction& transaction) -> Status {
    std::optional<Pack> pack = TRY(transaction.find<Pack>({id}));
    placed = pack || !wanted;
    if (pack && wanted && std::exchange(pack->target, *wanted) != *wanted) transaction.put(*pack);
    return {};
  }));
  return placed;
}

}  // namespace

Result<bool> retarget_packs(Workshop& shop) {
  constexpr std::size_t kChoresAtOnce = 4096;
  std::map<PackId, bool> seen;  // Small files share packs.
  bool worked = false;
  for (const Chore& chore : TRY(shop.inventory.chores(Chore::Kind::retarget, 0, kChoresAtOnce))) {
    if (!shop.has_time()) break;
    bool done = true;
    for (const PackId pack : TRY(shop.inventory.packs_of(chore.subject))) {
      if (!seen.contains(pack)) seen[pack] = TRY(retarget(shop, pack));
      done &= seen[pack];
    }
    if (!done) continue;
    worked = true;
    TRY(shop.change([&](Transaction& transaction) -> Status {
      // If it was asked for again meanwhile, that stands.
      if (TRY(transaction.find<Chore>(chore.key())) == chore) transaction.erase(chore);
      return {};
    }));
  }
  return worked;
}

}  // namespace strewfs
