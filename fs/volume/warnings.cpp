#include "fs/volume/warnings.h"

#include <algorithm>
#include <set>

#include "availability/planner.h"
#include "backends/locations.h"
#include "base/log.h"
#include "base/text.h"
#include "fs/volume/volume.h"

namespace strewfs {
namespace {

// An offline folder is left out: the mount point of an unplugged disk lies on some other disk.
std::vector<MemberSetup> present_backends(const Volume& volume) {
  std::vector<MemberSetup> setups;
  for (const Member* member : volume.fleet().members()) {
    if (member->setup().folder.empty() || member->health().online) {
      setups.push_back(member->setup());
    }
  }
  return setups;
}

// The backends that the catalog knows and the config no longer has.
Result<std::vector<std::string>> removed_backends(const Volume& volume) {
  const std::vector<Member*> members = volume.fleet().members();
  std::set<std::string> names;
  for (const KnownBackend& known : TRY(volume.catalog().known_backends())) {
    const bool stays = std::ranges::any_of(members, [&](const Member* member) {
      return member->id() == known.id || member->name() == known.name ||
             member->setup().location == known.location;
    });
    if (!stays) names.insert(known.name);
  }
  return std::vector(names.begin(), names.end());
}

// The parity of stored files, and what a layout on fewer backends would leave of it.
struct Parity {
  int stored = 0;   // The highest of any live data.
  int falling = 0;  // The highest of the live data that would get less; zero if none would.
  int planned = 0;  // What that data would get.
};

Result<Parity> compare_parity(Volume& volume, const Target& target,
                              const std::set<std::string>& leaving) {
  // Outages and full disks pass, so the layouts are planned as if there were none.
  Topology topology = volume.store().placer().scene().topology;
  for (Node& node : topology.nodes) {
    node.writable = !leaving.contains(node.name);
    node.free_bytes.reset();
  }
  Planner planner(target);
  planner.observe(std::move(topology));
  Parity parity;
  const Usage usage = TRY(volume.catalog().usage());
  for (const PlacementUsage& placement : usage.placements) {
    if (placement.live_bytes == 0) continue;
    const int stored = placement.code.parity();
    parity.stored = std::max(parity.stored, stored);
    if (stored <= std::max(target.survive, parity.falling)) continue;
    const auto plan = planner.plan({placement.target.unavailability(target.unavailability)});
    if (!plan || plan->layout.code.parity() >= stored) continue;
    parity.falling = stored;
    parity.planned = plan->layout.code.parity();
  }
  return parity;
}

std::string how_to_keep(int parity, const Target& target, std::size_t backends) {
  std::string remedy;
  if (std::cmp_greater_equal(parity, backends)) {
    remedy = fmt::format("add {}, and ", count_of(parity + 1 - backends, "backend"));
  }
  remedy += fmt::format("set survive = {} under [target]", parity);
  if (target.code && target.code->parity() < parity)
    remedy += " and code = \"auto\" under [volume]";
  return remedy;
}

// No record says what `survive` was at an earlier mount, so that is inferred from the backends that
// the catalog knows.
Result<std::optional<std::string>> parity_warning(Volume& volume, const Target& target,
                                                  std::optional<int> survive_before) {
  if (!volume.writable()) return std::nullopt;
  const std::vector<std::string> removed = TRY(removed_backends(volume));
  if (removed.empty()) return std::nullopt;
  const std::size_t backends = volume.fleet().members().size();
  const Parity parity = TRY(compare_parity(volume, target, {}));
  const std::string cause =
      fmt::format("the config no longer has {} {}", removed.size() == 1 ? "backend" : "backends",
                  list_of(removed));

  const int before = std::max(survive_before.value_or(0),
                              std::min(parity.stored, default_survive(backends + removed.size())));
  if (target.survive_is_default && before > target.survive) {
    return fmt::format(
        "{0}, and with {1} the default of survive is {2}, not {3}. The keeper may lower the parity "
        "of stored files to {2}, and new files may get no more. To keep surviving the loss of {4}, "
        "{5}, then run `strewfs reload`. To accept the change, set survive = {2}.",
        cause, count_of(backends, "backend"), target.survive, before, count_of(before, "backend"),
        how_to_keep(before, target, backends));
  }
  if (parity.falling == 0) return std::nullopt;
  return fmt::format(
      "{}, and the keeper may lower the parity of stored files from {} to {}, since survive is {}. "
      "To keep their parity, {}, then run `strewfs reload`.",
      cause, parity.falling, parity.planned, target.survive,
      how_to_keep(parity.falling, target, backends));
}

}  // namespace

Result<std::vector<std::string>> status_warnings(Volume& volume) {
  const Target target = volume.store().placer().policy()->target;
  std::vector<std::string> warnings =
      location_warnings(present_backends(volume), target.survive_loss_of);
  // A user who has set `survive` has chosen, and is told only when the config is read.
  if (!target.survive_is_default) return warnings;
  if (auto warning = TRY(parity_warning(volume, target, std::nullopt))) {
    warnings.push_back(std::move(*warning));
  }
  return warnings;
}

Result<std::vector<std::string>> log_config_warnings(Volume& volume,
                                                     std::optional<int> survive_before) {
  const Target target = volume.store().placer().policy()->target;
  std::vector<std::string> found =
      caching_warnings(present_backends(volume), MountTable::current());
  if (auto warning = TRY(parity_warning(volume, target, survive_before))) {
    found.push_back(std::move(*warning));
  }
  for (const std::string& warning : found) log::warning("{}", warning);
  return found;
}

Result<std::vector<std::string>> drain_warnings(Volume& volume, const std::string& name) {
  const std::vector<Member*> members = volume.fleet().members();
  std::vector<std::string> warnings;
  if (volume.keeper() == nullptr || std::ranges::count(members, name, &Member::name) == 0) {
    return warnings;
  }
  std::set<std::string> leaving{name};
  for (const Member* member : members) {
    if (volume.keeper()->watch_of(*member).draining) leaving.insert(member->name());
  }
  const std::size_t left = members.size() - leaving.size();
  if (left == 0) return warnings;

  const Target target = volume.store().placer().policy()->target;
  if (const Parity parity = TRY(compare_parity(volume, target, leaving)); parity.falling != 0) {
    warnings.push_back(fmt::format(
        "draining {} may lower the parity of stored files from {} to {}, since survive is {}. To "
        "keep their parity, {}, then run `strewfs reload`.",
        quote(name), parity.falling, parity.planned, target.survive,
        how_to_keep(parity.falling, target, left)));
  }
  if (target.survive_is_default && default_survive(left) < target.survive) {
    warnings.push_back(fmt::format(
        "once {} is out of the config, {} left and the default of survive falls from {} to {}, so "
        "the keeper may lower the parity of stored files. To keep it, {} before you reload.",
        quote(name), count_of(left, "backend") + (left == 1 ? " is" : " are"), target.survive,
        default_survive(left), how_to_keep(target.survive, target, left)));
  }
  return warnings;
}

}  // namespace strewfs
