#include "fs/volume/report.h"

#include <algorithm>
#include <map>

namespace strewfs {
namespace {

using namespace std::chrono_literals;

SpaceReport space_of(Volume& volume, const Usage& usage) {
  Store& store = volume.store();
  const std::uint64_t uncommitted =
      store.admission().unsaved_bytes() + store.backlog().placed_bytes;
  return {.inodes = usage.inodes,
          .live_bytes = usage.live_bytes() + uncommitted,
          .dead_bytes = usage.dead_bytes(),
          .free_bytes = store.admission().free_bytes()};
}

void add_backends(Volume& volume, const Usage& usage, StatusReport& report) {
  auto stored = usage.stored_bytes();
  for (const auto& [id, bytes] : stored) report.stored_bytes += bytes;
  for (const Member* member : volume.fleet().members()) {
    BackendReport& line = report.backends.emplace_back(member->name(), member->setup().location);
    line.online = member->health().online && !member->stalled();
    line.problem = member->problem();
    line.speed = member->speedometer()->speed();
    if (line.online) line.free_bytes = volume.store().placer().free_bytes(*member);
    for (const auto& [id, bytes] : stored) {
      if (volume.fleet().find(id) == member) line.stored_bytes += bytes;
    }
  }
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
  if (!open.shipper) return;

  const replica::Archivist::State archive = open.shipper->archive_state();
  report.catalog.snapshot = archive.snapshot;
  for (const BackendId id : archive.behind)
    report.catalog.behind.push_back(volume.fleet().name_of(id));
  const Log::Backlog backlog = open.shipper->backlog();
  report.unsaved_bytes += backlog.bytes + backlog.data_bytes;
  if (backlog.oldest) {
    report.unsaved_age =
        std::max(report.unsaved_age,
                 std::chrono::duration_cast<Duration>(SteadyClock::now() - *backlog.oldest));
  }
  if (backlog.stalled && report.problem.empty()) report.problem = backlog.stalled->message;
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
  volume.fleet().check_all(2s);
  const std::vector<Member*> online = volume.fleet().responsive();
  const Usage usage = TRY(volume.catalog().usage());
  StatusReport report{.space = space_of(volume, usage)};
  add_backends(volume, usage, report);
  report.reads = volume.store().reader().fetcher().counts();
  report.cache = volume.store().reader().cache().counts();

  for (const PlacementUsage& placement : usage.placements) {
    const auto reachable = std::ranges::count_if(placement.backends, [&](BackendId id) {
      return std::ranges::find(online, id, &Member::id) != online.end();
    });
    if (reachable < placement.k) {
      report.unreadable_bytes += placement.live_bytes;
    } else if (reachable - placement.k < volume.options().store.rules.survive) {
      report.degraded_bytes += placement.live_bytes;
    }
  }

  const Staging::Backlog backlog = volume.store().backlog();
  report.unsaved_bytes = volume.store().admission().unsaved_bytes();
  if (const Status intact = volume.store().check_intact(false); !intact) {
    report.problem = intact.error().message;
  }
  if (backlog.stalled) report.problem = backlog.stalled->message;
  const Instant now = SteadyClock::now();
  const Instant oldest =
      std::min(backlog.oldest.value_or(now), volume.catalog().changed_since().value_or(now));
  report.unsaved_age = std::chrono::duration_cast<Duration>(now - oldest);

  add_replication(volume, report);

  const bool troubled = std::ranges::any_of(
      report.backends, [](const BackendReport& backend) { return !backend.problem.empty(); });
  if (troubled || report.degraded_bytes > 0 || !report.problem.empty()) {
    report.health = Health::degraded;
  }
  if (report.unreadable_bytes > 0) report.health = Health::unreadable;
  return report;
}

Result<FileReport> report_file(Volume& volume, InodeId id) {
  constexpr std::size_t kExtentsAtOnce = 4096;
  FileReport report{.inode = TRY(volume.attributes().get(id))};
  std::map<PackId, std::uint64_t> bytes_by_pack;
  for (std::uint64_t offset = 0; offset < report.inode.size;) {
    const std::vector<Extent> extents = TRY(volume.catalog().read([&](const View& view) {
      return view.extents(id, offset, report.inode.size, kExtentsAtOnce);
    }));
    for (const Extent& extent : extents) {
      ++report.extents;
      report.packed_bytes += extent.packed_size();
      bytes_by_pack[extent.pack] += extent.length;
    }
    offset = extents.empty() ? report.inode.size : extents.back().end;
  }

  std::map<std::pair<CodeSpec, std::vector<std::string>>, std::uint64_t> layouts;
  std::uint64_t saved = 0;
  for (const auto& [pack_id, bytes] : bytes_by_pack) {
    const std::optional<Pack> pack = TRY(volume.store().reader().placement(pack_id));
    if (!pack) continue;
    std::vector<std::string> names;
    names.reserve(pack->fragments.size());
    for (const Fragment& fragment : pack->fragments) {
      names.push_back(volume.fleet().name_of(fragment.backend));
    }
    std::ranges::sort(names);
    layouts[{pack->code, std::move(names)}] += bytes;
    saved += bytes;
  }
  report.unsaved_bytes = excess(report.inode.allocated, saved);
  for (const auto& [layout, bytes] : layouts) {
    report.layouts.push_back({layout.first, layout.second, bytes});
  }
  return report;
}

}  // namespace strewfs
