#include "fs/mount/replies.h"

#include <cmath>
#include <nlohmann/json.hpp>

#include "base/time_text.h"

namespace strewfs {
namespace {

Json backend_json(const BackendReport& backend) {
  const Speed& speed = backend.speed;
  const BackendLog log = backend.watch ? backend.watch->log : BackendLog{};
  const auto watched = static_cast<double>(log.watched_ms);
  return {{"name", backend.name},
          {"location", backend.location},
          {"state", backend.online ? "online" : "offline"},
          {"verified", backend.verified},
          {"draining", backend.watch && backend.watch->draining},
          {"problem", text_or_null(backend.problem)},
          {"stored_bytes", backend.stored_bytes},
          {"free_bytes", or_null(backend.free_bytes)},
          {"declared_availability", 1 - backend.declared},
          {"observed_availability",
           watched > 0 ? Json(1 - (static_cast<double>(log.down_ms) / watched)) : Json()},
          {"estimated_availability", 1 - backend.estimate},
          {"watched_seconds", watched / 1000},
          {"outages", log.outages},
          {"scrubbed", log.scrub_ended != 0 ? Json(format_exact_time({log.scrub_ended})) : Json()},
          {"latency_seconds", speed.samples > 0 ? Json(speed.median_delay()) : Json()},
          {"latency_p90_seconds", speed.samples > 0 ? Json(speed.high_delay()) : Json()},
          {"read_bytes_per_second",
           speed.seconds_per_byte > 0 ? Json(std::llround(1 / *speed.seconds_per_byte)) : Json()}};
}

Json catalog_json(const CatalogReport& catalog) {
  return {{"record", catalog.record},
          {"time", format_exact_time(catalog.time)},
          {"snapshot", or_null(catalog.snapshot)},
          {"quorum", catalog.quorum},
          {"replicas", catalog.replicas},
          {"behind", catalog.behind}};
}

Json cluster_json(const ClusterReport& cluster) {
  Json members = Json::array();
  for (const cluster::Machine& machine : cluster.members) {
    members.push_back({{"host", machine.holder.host},
                       {"state_dir", machine.holder.state_dir},
                       {"pid", machine.holder.pid},
                       {"joined", format_exact_time(machine.joined)},
                       {"this_mount", machine.lease == cluster.own}});
  }
  return {{"in_touch", cluster.in_touch}, {"members", members}};
}

}  // namespace

Json to_json(const Keeper::Report& report) {
  return {
      {"activity", text_or_null(report.activity)}, {"problem", text_or_null(report.problem)},
      {"queued_bytes", report.queued_bytes},       {"seconds_left", or_null(report.seconds_left)},
      {"moved_packs", report.moved_packs},         {"moved_bytes", report.moved_bytes},
      {"compacted_packs", report.compacted_packs}, {"verified_bytes", report.verified_bytes},
      {"scrubbed_bytes", report.scrubbed_bytes},   {"damaged_fragments", report.damaged_fragments}};
}

Json to_json(const Standing::Prospect& prospect) {
  return {{"code", prospect.code.kind_name()},
          {"k", prospect.code.k},
          {"n", prospect.code.n},
          {"target", 1 - prospect.target},
          {"target_met", prospect.problem.empty()},
          {"target_problem", text_or_null(prospect.problem)}};
}

Json to_json(const StatusReport& report) {
  Json status{{"health", name_of(report.health)},
              {"summary", report.summary},
              {"problem", text_or_null(report.problem)},
              {"read_only", report.read_only},
              {"survive", report.survive},
              {"availability", 1 - report.unavailability},
              {"files", excess(report.space.inodes, 1)},  // Without the root.
              {"live_bytes", report.space.live_bytes},
              {"dead_bytes", report.space.dead_bytes},
              {"stored_bytes", report.stored_bytes},
              {"free_bytes", report.space.is_free_known() ? Json(report.space.free_bytes) : Json()},
              {"at_risk_bytes", report.at_risk_bytes},
              {"unreadable_bytes", report.unreadable_bytes},
              {"lost_files", report.lost_files},
              {"unsaved_bytes", report.unsaved_bytes},
              {"unsaved_seconds", seconds_in(report.unsaved_age)}};
  status.update(to_json(report.prospect));
  status["catalog"] = catalog_json(report.catalog);
  status["reads"] = {{"direct", report.reads.direct},
                     {"fastest", report.reads.fastest},
                     {"race", report.reads.race},
                     {"hedged", report.reads.hedged},
                     {"asked_bytes", report.reads.asked_bytes}};
  status["cache"] = {{"capacity_bytes", report.cache.capacity},
                     {"bytes", report.cache.bytes},
                     {"hit_bytes", report.cache.hit_bytes}};
  status["keeper"] = report.keeper ? to_json(*report.keeper) : Json();
  if (report.keeper) status["keeper"]["damaged_packs"] = report.damaged_packs;
  status["cluster"] = report.cluster ? cluster_json(*report.cluster) : Json();
  status["blocking_files"] = report.blocking_files;
  Json& held = status["held_space"] = Json::array();
  for (const HeldSpace& space : report.held_space) {
    held.push_back(
        {{"reason", space.reason}, {"bytes", or_null(space.bytes)}, {"message", space.message}});
  }
  status["warnings"] = report.warnings;
  Json& backends = status["backends"] = Json::array();
  for (const BackendReport& backend : report.backends) backends.push_back(backend_json(backend));
  return status;
}

Json to_json(const FileReport& report) {
  Json layouts = Json::array();
  for (const LayoutReport& layout : report.layouts) {
    layouts.push_back({{"code", layout.code.kind_name()},
                       {"k", layout.code.k},
                       {"n", layout.code.n},
                       {"backends", layout.backends},
                       {"bytes", layout.bytes}});
  }
  return {{"inode", report.inode.id},
          {"size", report.inode.size},
          {"allocated_bytes", report.inode.allocated},
          {"packed_bytes", report.packed_bytes},
          {"unsaved_bytes", report.unsaved_bytes},
          {"extents", report.extents},
          {"target", 1 - report.target},
          {"target_met", report.at_target},
          {"availability", 1 - report.any_byte},
          {"file_availability", 1 - report.whole_file},
          {"layouts", layouts}};
}

}  // namespace strewfs
