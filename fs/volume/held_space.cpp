#include "fs/volume/held_space.h"

#include "base/text.h"
#include "base/time_text.h"
#include "base/units.h"
#include "fs/keeper/open_views.h"
#include "fs/keeper/orphans.h"

namespace strewfs {
namespace {

void add_history(Volume& volume, const Usage& usage, std::vector<HeldSpace>& held) {
  const KeeperSettings settings = volume.keeper()->settings();
  const std::uint64_t unused = usage.unused_bytes();
  if (unused > 0 && settings.keep_history > Duration{}) {
    const Duration delay = volume.keeper()->expiry_delay();
    held.push_back(
        {"history", unused,
         fmt::format(
             "{} of deleted data is kept as history for {}{}. {}`strewfs reclaim --history` "
             "frees it now.",
             format_size(unused), format_duration(settings.keep_history),
             delay > Duration{} ? fmt::format(", and for at least another {}, since the volume was "
                                              "long unmounted or the clock has jumped",
                                              format_duration(delay))
                                : "",
             settings.automatic ? "It goes earlier if a write needs the room, and " : "")});
  }
  if (const std::uint64_t mixed = usage.dead_bytes() - unused; mixed > 0) {
    held.push_back({"shared_packs", mixed,
                    fmt::format("{} of deleted data shares packs with files in use, and freeing it "
                                "takes room for a copy of those. Run `strewfs reclaim --history`; "
                                "if that frees nothing, delete more files or add space.",
                                format_size(mixed))});
  }
  const std::size_t views = OpenViews::folders(volume.options().state_dir).size();
  if (views > 0 && usage.dead_bytes() > 0) {
    held.push_back({"open_views", std::nullopt,
                    fmt::format("Deleted data that an open `mount --at`, `get` or `check` shows is "
                                "kept. Unmount or end {}.",
                                views == 1 ? "it" : fmt::format("all {}", views))});
  }
}

Status add_fees(Volume& volume, const Usage& usage, Inventory& inventory,
                std::vector<HeldSpace>& held) {
  const KeeperSettings settings = volume.keeper()->settings();
  for (const Member* member : volume.fleet().members()) {
    const Duration least = settings.of(member->name()).min_storage_time;
    if (least == Duration{}) continue;
    if (usage.dead_bytes() == 0 && !TRY(inventory.has_released(member->id()))) continue;
    held.push_back({"min_storage_time", std::nullopt,
                    fmt::format("Backend {} keeps deleted data until it has been stored for its "
                                "min_storage_time of {}. `strewfs reclaim --early` deletes it "
                                "anyway, which may cost a fee.",
                                quote(member->name()), format_duration(least))});
  }
  return {};
}

Status add_unknown(Volume& volume, Inventory& inventory, std::vector<HeldSpace>& held) {
  std::map<BackendId, UnknownObjects> totals;
  for (const UnknownObjects& unknown : TRY(unknown_objects(inventory))) {
    UnknownObjects& total = totals[unknown.backend];
    total.count += unknown.count;
    total.bytes += unknown.bytes;
    total.since = std::max(total.since, unknown.since);
  }
  for (const auto& [backend, total] : totals) {
    held.push_back(
        {"unknown_objects", total.bytes,
         fmt::format("Backend {} has {} ({}) that the catalog does not name, as after a take-over "
                     "or a restore. They are kept until {}. If no file is missing, `strewfs "
                     "reclaim --unknown` deletes them now.",
                     quote(volume.fleet().name_of(backend)), count_of(total.count, "fragment"),
                     format_size(total.bytes),
                     format_time(earlier_by({total.since}, -kKeepUnknownFor)))});
  }
  return {};
}

}  // namespace

Result<std::vector<HeldSpace>> find_held_space(Volume& volume, const Usage& usage,
                                               Inventory& inventory) {
  std::vector<HeldSpace> held;
  if (volume.keeper() == nullptr) return held;
  add_history(volume, usage, held);
  TRY(add_fees(volume, usage, inventory, held));
  TRY(add_unknown(volume, inventory, held));
  if (const std::uint64_t open = TRY(inventory.unlinked_bytes()); open > 0) {
    held.push_back({"open_files", open,
                    fmt::format("{} is in files that are deleted but still open. End the programs "
                                "that have them open; `lsof +L1` lists those.",
                                format_size(open))});
  }
  return held;
}

}  // namespace strewfs
