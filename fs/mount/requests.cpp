#include "fs/mount/requests.h"

#include <cmath>
#include <nlohmann/json.hpp>

#include "base/text.h"
#include "base/time_text.h"
#include "fs/store/prefetch.h"
#include "fs/volume/report.h"

namespace strewfs {
namespace {

Json text_or_null(const std::string& text) { return text.empty() ? Json() : Json(text); }

Result<Json> status(Volume& volume, const std::string& mount_point) {
  const StatusReport report = TRY(report_status(volume));
  Json backends = Json::array();
  for (const BackendReport& backend : report.backends) {
    const Speed& speed = backend.speed;
    backends.push_back(
        {{"name", backend.name},
         {"location", backend.location},
         {"state", backend.online ? "online" : "offline"},
         {"problem", text_or_null(backend.problem)},
         {"stored_bytes", backend.stored_bytes},
         {"free_bytes", backend.free_bytes ? Json(*backend.free_bytes) : Json()},
         {"latency_seconds", speed.samples > 0 ? Json(speed.median_delay()) : Json()},
         {"latency_p90_seconds", speed.samples > 0 ? Json(speed.high_delay()) : Json()},
         {"read_bytes_per_second",
          speed.seconds_per_byte > 0 ? Json(std::llround(1 / *speed.seconds_per_byte)) : Json()}});
  }
  const CatalogReport& catalog = report.catalog;
  const PlacementRules& rules = volume.options().store.rules;
  return Json{{"mount_point", mount_point},
              {"state_dir", volume.options().state_dir},
              {"pid", getpid()},
              {"health", name_of(report.health)},
              {"problem", text_or_null(report.problem)},
              {"read_only", report.read_only},
              {"code", rules.code.to_string()},
              {"survive", rules.survive},
              {"files", excess(report.space.inodes, 1)},  // Without the root.
              {"live_bytes", report.space.live_bytes},
              {"dead_bytes", report.space.dead_bytes},
              {"stored_bytes", report.stored_bytes},
              {"free_bytes", report.space.free_bytes},
              {"degraded_bytes", report.degraded_bytes},
              {"unreadable_bytes", report.unreadable_bytes},
              {"unsaved_bytes", report.unsaved_bytes},
              {"unsaved_seconds", std::chrono::duration<double>(report.unsaved_age).count()},
              {"catalog",
               {{"record", catalog.record},
                {"time", format_exact_time(catalog.time)},
                {"snapshot", catalog.snapshot ? Json(*catalog.snapshot) : Json()},
                {"quorum", catalog.quorum},
                {"replicas", catalog.replicas},
                {"behind", catalog.behind}}},
              {"reads",
               {{"direct", report.reads.direct},
                {"fastest", report.reads.fastest},
                {"race", report.reads.race},
                {"hedged", report.reads.hedged},
                {"asked_bytes", report.reads.asked_bytes}}},
              {"cache",
               {{"capacity", report.cache.capacity},
                {"bytes", report.cache.bytes},
                {"hit_bytes", report.cache.hit_bytes}}},
              {"backends", backends}};
}

Result<Json> info(Volume& volume, InodeId id) {
  const FileReport report = TRY(report_file(volume, id));
  Json layouts = Json::array();
  for (const LayoutReport& layout : report.layouts) {
    layouts.push_back({{"code", layout.code.kind_name()},
                       {"k", layout.code.k},
                       {"n", layout.code.n},
                       {"backends", layout.backends},
                       {"bytes", layout.bytes}});
  }
  return Json{{"inode", id},
              {"size", report.inode.size},
              {"allocated_bytes", report.inode.allocated},
              {"packed_bytes", report.packed_bytes},
              {"unsaved_bytes", report.unsaved_bytes},
              {"extents", report.extents},
              {"layouts", layouts}};
}

Result<Json> stage(Volume& volume, const Json& request) {
  PackReader& reader = volume.store().reader();
  const auto files = request.at("inodes").get<std::vector<InodeId>>();
  const DiskCache::Counts before = reader.cache().counts();
  const PrefetchStep step = TRY(prefetch(volume.catalog(), reader, files, request.at("offset")));
  const DiskCache::Counts after = reader.cache().counts();
  return Json{{"files", step.files},
              {"offset", step.offset},
              {"bytes", step.bytes},
              {"cached_bytes", after.bytes},
              {"evicted", after.evictions > before.evictions}};
}

}  // namespace

Result<Json> answer_request(Volume& volume, const std::string& mount_point, const Json& request) {
  const auto command = request.at("command").get<std::string>();
  if (command == "status") return status(volume, mount_point);
  if (command == "info") return info(volume, request.at("inode").get<InodeId>());
  if (command == "prefetch") return stage(volume, request);
  if (command == "progress")
    return Json{{"unsaved_bytes", volume.store().admission().unsaved_bytes()}};
  if (command == "sync") {
    const Status synced =
        volume.sync(request.value("local", false) ? Durability::local : Durability::backends);
    // A mount that was taken over has nothing left to wait for, and says so when it ends.
    if (volume.writable() || !request.value("to_unmount", false)) TRY(synced);
    const Status intact = volume.store().check_intact(false);
    return Json{{"damage", intact ? Json() : Json(intact.error().message)}};
  }
  return fail(Fault::invalid, "the daemon does not know {}; it may be older than this command",
              quote(command));
}

}  // namespace strewfs
