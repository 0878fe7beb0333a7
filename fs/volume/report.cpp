#include "fs/volume/report.h"

#include <algorithm>

#include "availability/models.h"
#include "base/text.h"
#include "base/units.h"
#include "catalog/consistency.h"
#include "catalog/inventory.h"
#include "fs/keeper/unverified.h"
#include "fs/volume/warnings.h"

namespace strewfs {
namespace {

SpaceReport space_of(Volume& volume, const Usage& usage) {
  Store& store = volume.store();
  const bool yields = volume.keeper() != nullptr && volume.keeper()->settings().automatic &&
                      !store.backlog().lacks_space();
  const std::uint64_t uncommitted =
      store.admission().unsaved_bytes() + store.backlog().placed_bytes;
  return {.inodes = usage.inodes,
          .live_bytes = usage.live_bytes() + uncommitted,
          .dead_bytes = usage.dead_bytes(),
          .free_bytes = store.admission().free_bytes(),
          .yielding_bytes = yields ? usage.unused_bytes() : 0};
}

// Later changes wait behind these files, so that a crash still leaves a prefix.
Status add_blockage(Volume& volume, Inventory& inventory, StatusReport& report) {
  constexpr std::size_t kMostFiles = 100;
  const bool is_data_stuck = volume.store().backlog().lacks_space();
  const Log* log = volume.replication().log();
  if (log == nullptr ||
      (!is_data_stuck && log->backlog().stalled.value_or(Error{}).fault != Fault::no_space)) {
    return {};
  }
  std::set<InodeId> files;
  TRY(add_files_in(inventory.database(), volume.store().staging().waiting(), kMostFiles, files));
  for (const InodeId file : files) {
    report.blocking_files.push_back(
        volume.catalog().read([&](const View& view) { return view.path_of(file); }));
  }
  report.problem += fmt::format(
      "\nThe backends are full, and later changes wait too, deletions among them. {}dd space; or "
      "delete other files and run `strewfs reclaim --force`, which frees their space before the "
      "backends have recorded their deletion.",
      files.empty() ? "A" : "Delete the files that are in the way, or move them elsewhere; or a");
  return {};
}

Status add_unverified(Volume& volume, const Standing& standing, StatusReport& report) {
  const UnverifiedBackends doubts = TRY(volume.catalog().read(unverified_backends));
  for (std::size_t node = 0; node < standing.members().size(); ++node) {
    const Member& member = *standing.members()[node];
    BackendReport& line = report.backends[node];
    line.verified = !doubts.contains(member.id()) &&
                    !(volume.keeper() != nullptr && member.vetting().is_stale());
    if (line.verified || !line.problem.empty()) continue;
    line.problem =
        "it has moved or gone back in time, so it may lack fragments. It counts as whole once the "
        "keeper has compared its listing; `strewfs heal` does that now.";
  }
  return {};
}

void add_backends(Volume& volume, const Standing& standing, const Usage& usage,
                  StatusReport& report) {
  const auto stored = usage.stored_bytes();
  for (const auto& [id, bytes] : stored) report.stored_bytes += bytes;
  const Topology declared = volume.store().placer().policy()->topology_of(standing.members());
  for (std::size_t node = 0; node < standing.members().size(); ++node) {
    const Member* member = standing.members()[node];
    BackendReport& line = report.backends.emplace_back(member->name(), member->setup().location);
    line.online = member->health().online && !member->stalled();
    line.problem = member->problem();
    line.speed = member->speedometer()->speed();
    line.declared = declared.nodes[node].unavailability;
    line.estimate = standing.topology().nodes[node].unavailability;
    if (volume.keeper() != nullptr) line.watch = volume.keeper()->watch_of(*member);
    if (line.online) line.free_bytes = standing.topology().nodes[node].free_bytes;
    for (const auto& [id, bytes] : stored) {
      if (volume.fleet().find(id) == member) line.stored_bytes += bytes;
    }
  }
}

// The most fragments that any pack has on backends that do not answer.
std::size_t count_away(const Standing& standing, const Usage& usage) {
  std::size_t most = 0;
  for (const PlacementUsage& placement : usage.placements)
    most = std::max(most, placement.backends.size() - standing.reachable(placement.backends));
  return most;
}

// What is at risk, and what is lost.
Status add_losses(Volume& volume, Standing& standing, const Usage& usage, Inventory& inventory,
                  StatusReport& report) {
  constexpr std::size_t kMostFiles = 100;
  constexpr std::size_t kMostPacks = 4096;
  std::vector<PackId> lost;
  report.unavailability = standing.catalog();
  for (const PlacementUsage& placement : usage.placements) {
    if (placement.live_bytes == 0) continue;
    const int k = placement.code.k;
    report.unavailability =
        std::max(report.unavailability,
                 either_down(standing.data(k, placement.backends), standing.catalog()));
    if (standing.reachable(placement.backends) >= k) {
      if (!standing.is_at_target(k, placement.backends, placement.target))
        report.at_risk_bytes += placement.live_bytes;
      continue;
    }
    report.unreadable_bytes += placement.live_bytes;
    for (const Inventory::Fill& fill :
         TRY(inventory.packs_placed(placement.id, 0, excess(kMostPacks, lost.size())))) {
      lost.push_back(fill.pack);
    }
  }

  const Inventory::Damage damaged = TRY(inventory.damaged(kMostPacks));
  report.damaged_packs = damaged.packs;
  std::uint64_t mendable_bytes = damaged.live_bytes;
  for (const auto& [pack, marks, live_bytes] :
       TRY(endangered_packs(inventory.database(), count_away(standing, usage), kMostPacks))) {
    const std::vector<BackendId> sound = pack.backends(marks);
    if (standing.reachable(sound) >= pack.code.k) continue;
    mendable_bytes = excess(mendable_bytes, live_bytes);
    if (std::ssize(sound) < pack.code.k) report.destroyed_bytes += live_bytes;
    if (standing.reachable(pack.backends()) < pack.code.k) continue;  // Counted with its placement.
    report.unreadable_bytes += live_bytes;
    lost.push_back(pack.id);
  }

  Rot rot = TRY(rot_in(inventory.database(), kMostFiles));
  report.destroyed_bytes += rot.bytes;
  report.unreadable_bytes = std::min(report.unreadable_bytes + rot.bytes, usage.live_bytes());
  if (report.unreadable_bytes > 0) report.unavailability = 1;
  report.at_risk_bytes =
      std::min(report.at_risk_bytes + mendable_bytes, usage.live_bytes() - report.unreadable_bytes);
  TRY(add_files_in(inventory.database(), lost, kMostFiles, rot.files));
  for (const InodeId file : rot.files) {
    report.lost_files.push_back(
        volume.catalog().read([&](const View& view) { return view.path_of(file); }));
  }
  return {};
}

std::pair<Health, std::string> judge(const StatusReport& report) {
  if (const std::uint64_t away = excess(report.unreadable_bytes, report.destroyed_bytes);
      away > 0) {
    return {Health::unreadable,
            fmt::format("{} cannot be read until backends come back", format_size(away))};
  }
  if (!report.lost_files.empty())
    return {Health::unreadable, "damage has left some files unreadable"};
  if (report.at_risk_bytes > 0) {
    return {Health::degraded, fmt::format("all files read, but {} is below its target",
                                          format_size(report.at_risk_bytes))};
  }
  for (const BackendReport& backend : report.backends) {
    if (backend.problem.empty()) continue;
    if (backend.online && !backend.verified) {
      return {Health::degraded,
              fmt::format("the listing of backend {} is yet to be compared", quote(backend.name))};
    }
    return {Health::degraded,
            fmt::format("all files read, but backend {} has trouble", quote(backend.name))};
  }
  if (!report.problem.empty())
    return {Health::degraded, "all files read, but changes may not be saved or shown"};
  if (!report.prospect.problem.empty())
    return {Health::degraded, "all files read, but the target is out of reach"};
  return {Health::ok, "survives the loss of " + count_of(report.survive, "backend")};
}

void add_replication(Volume& volume, StatusReport& report) {
  const OpenCatalog& open = volume.replication();
  const RecordHeader head = volume.head().header;
  report.read_only = !volume.writable();
  report.catalog = {head.position.sequence, head.time, std::nullopt, head.membership.quorum};
  for (const Replica& replica : head.membership.replicas) {
    report.catalog.replicas.push_back(volume.fleet().name_of(replica.id));
  }
  // A follower knows for itself whether it is still stale.
  const bool current = open.follower && volume.options().access == Access::follow;
  if (!open.handicap.empty() && !current) report.problem = open.handicap;
  if (const auto stale = open.follower ? open.follower->state().problem : std::nullopt;
      stale && report.problem.empty()) {
    report.problem = "this view may be stale: " + stale->message;
  }
  if (open.log() == nullptr) return;

  const replica::Archivist::State archive = open.log()->archive_state();
  report.catalog.snapshot = archive.snapshot;
  for (const BackendId id : archive.behind)
    report.catalog.behind.push_back(volume.fleet().name_of(id));
  const Log::Backlog backlog = open.log()->backlog();
  report.unsaved_bytes += backlog.bytes + backlog.data_bytes;
  if (backlog.oldest) {
    report.unsaved_age =
        std::max(report.unsaved_age,
                 std::chrono::duration_cast<Duration>(SteadyClock::now() - *backlog.oldest));
  }
  if (backlog.stalled && report.problem.empty()) report.problem = backlog.stalled->message;
  if (open.node) {
    const cluster::Session& session = *open.node->session;
    report.cluster = {session.is_in_touch(), session.lease(), cluster::machines(session)};
    if (const std::optional<Error> loss = volume.handles().loss()) report.problem = loss->message;
    if (!session.is_in_touch()) report.problem = session.why_out_of_touch().message;
  }
  if (const std::optional<Error> fence = volume.fenced()) report.problem = fence->message;
}

}  // namespace

const char* name_of(Health health) {
  if (health == Health::ok) return "ok";
  return health == Health::degraded ? "degraded" : "unreadable";
}

Result<SpaceReport> report_space(Volume& volume) {
  return space_of(volume, TRY(volume.catalog().usage()));
}

Result<StatusReport> report_status(Volume& volume) {
  Standing standing(volume);
  const Usage usage = TRY(volume.catalog().usage());
  StatusReport report{.survive = volume.store().placer().policy()->target.survive,
                      .prospect = standing.prospect(0),
                      .space = space_of(volume, usage)};
  add_backends(volume, standing, usage, report);
  // Before the losses: once a backend counts as verified, what it lacks is in the catalog.
  TRY(add_unverified(volume, standing, report));
  report.warnings = TRY(status_warnings(volume));
  if (const std::uint64_t lacking = volume.store().spool().shortfall(1).bytes;
      lacking > 0 && volume.writable()) {
    report.warnings.push_back(fmt::format(
        "the disk of state_dir is full, so writing gives ENOSPC. Free more than {} on it.",
        format_size(lacking)));
  }
  report.reads = volume.store().reader().fetcher().counts();
  report.cache = volume.store().reader().cache().counts();
  if (volume.keeper() != nullptr) report.keeper = volume.keeper()->report();
  Inventory inventory(TRY(volume.catalog().connect()));
  TRY(add_losses(volume, standing, usage, inventory, report));
  report.held_space = TRY(find_held_space(volume, usage, inventory));

  const Staging::Backlog backlog = volume.store().backlog();
  report.unsaved_bytes = volume.store().admission().unsaved_bytes();
  if (const Status intact = volume.store().check_intact(); !intact) {
    report.problem = intact.error().message;
  }
  if (backlog.stalled) report.problem = backlog.stalled->message;
  const Instant now = SteadyClock::now();
  const Instant oldest =
      std::min(backlog.oldest.value_or(now), volume.catalog().changed_since().value_or(now));
  report.unsaved_age = std::chrono::duration_cast<Duration>(now - oldest);

  add_replication(volume, report);
  TRY(add_blockage(volume, inventory, report));
  std::tie(report.health, report.summary) = judge(report);
  return report;
}

}  // namespace strewfs
