#include "fs/mount/requests.h"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "base/log.h"
#include "base/text.h"
#include "fs/mount/metrics.h"
#include "fs/mount/replies.h"
#include "fs/store/prefetch.h"
#include "fs/volume/file_target.h"
#include "fs/volume/warnings.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

// A command waits this long for a machine that is rejoining its cluster.
constexpr Duration kPatience = 10s;

struct Served {
  Volume& volume;
  const std::string& mount_point;
  const std::function<Result<Reloaded>()>& reload;
};

Result<Json> status(const Served& served, const Json& /*request*/) {
  served.volume.fleet().check_all(2s);
  Json reply{{"mount_point", served.mount_point},
             {"state_dir", served.volume.options().state_dir},
             {"pid", getpid()}};
  reply.update(to_json(TRY(report_status(served.volume))));
  return reply;
}

Result<Json> info(const Served& served, const Json& request) {
  return to_json(TRY(report_file(served.volume, request.at("inode"))));
}

Result<Json> target(const Served& served, const Json& request) {
  const FileTarget own = TRY(served.volume.attributes().get(request.at("inode"))).target;
  Json reply = to_json(Standing(served.volume).prospect(own));
  reply["own_target"] = own != 0 ? Json(format_target(own)) : Json();
  return reply;
}

Result<Json> stage(const Served& served, const Json& request) {
  PackReader& reader = served.volume.store().reader();
  const auto files = request.at("inodes").get<std::vector<InodeId>>();
  const DiskCache::Counts before = reader.cache().counts();
  const PrefetchStep step =
      TRY(prefetch(served.volume.catalog(), reader, files, request.at("offset")));
  const DiskCache::Counts after = reader.cache().counts();
  return Json{{"files", step.files},          {"offset", step.offset},
              {"bytes", step.bytes},          {"cached_bytes", after.bytes},
              {"first_use", before.uses + 1}, {"evicted_use", after.evicted_use}};
}

Result<Json> progress(const Served& served, const Json& /*request*/) {
  return Json{{"unsaved_bytes", served.volume.store().admission().unsaved_bytes()}};
}

Result<Json> sync(const Served& served, const Json& request) {
  Volume& volume = served.volume;
  const Status synced =
      volume.sync(request.value("local", false) ? Durability::local : Durability::backends);
  // A mount that was taken over has nothing left to wait for, and says so when it ends.
  if (volume.writable() || !request.value("to_unmount", false)) TRY(synced);
  if (!request.value("to_unmount", false)) TRY(volume.handles().take_loss(Handles::kCommands));
  const Status intact = volume.store().check_intact();
  return Json{{"damage", intact ? Json() : Json(intact.error().message)}};
}

Result<Keeper*> keeper_of(Volume& volume) {
  if (volume.keeper() != nullptr && volume.writable()) return volume.keeper();
  return fail(
      Fault::failed,
      "this mount is read-only. Do that on the one that writes; `strewfs status` says more.");
}

Result<Json> keeper(const Served& served, const Json& /*request*/) {
  return to_json(TRY(keeper_of(served.volume))->report());
}

Result<Json> run_job(Volume& volume, Keeper::Job job) {
  const Status done = TRY(keeper_of(volume))->run(job);
  const StatusReport report = TRY(report_status(volume));
  return Json{{"health", name_of(report.health)},
              {"summary", report.summary},
              {"problem", done ? Json() : Json(done.error().describe())}};
}

template <Keeper::Job kJob>
Result<Json> job(const Served& served, const Json& /*request*/) {
  return run_job(served.volume, kJob);
}

Result<Json> reclaim(const Served& served, const Json& request) {
  const Waivers waivers{.history = request.at("history"),
                        .unknown_objects = request.at("unknown"),
                        .min_storage_time = request.at("early"),
                        .record = request.at("force")};
  const Status done = TRY(keeper_of(served.volume))->reclaim(waivers);
  const Json after = TRY(status(served, request));
  Json reply{{"problem", done ? after.at("problem") : Json(done.error().describe())}};
  for (const char* field : {"free_bytes", "dead_bytes", "held_space", "blocking_files"})
    reply[field] = after.at(field);
  return reply;
}

Result<Json> preview_drain(const Served& served, const Json& request) {
  return Json{{"warnings", TRY(drain_warnings(served.volume, request.at("name")))}};
}

Result<Json> drain(const Served& served, const Json& request) {
  Volume& volume = served.volume;
  const auto name = request.at("name").get<std::string>();
  const bool cancel = request.at("cancel");
  const BackendId id = TRY(TRY(keeper_of(volume))->set_draining(name, !cancel));
  if (cancel) return Json{{"drained", false}};
  for (const std::string& warning : TRY(drain_warnings(volume, name))) log::warning("{}", warning);
  Json reply = TRY(run_job(volume, Keeper::Job::drain));
  reply["drained"] = !TRY(volume.catalog().usage()).stored_bytes().contains(id) &&
                     !volume.head().header.membership.ids().contains(id);
  return reply;
}

Result<Json> reload(const Served& served, const Json& request) {
  const auto replace = request.at("replace").get<std::string>();
  if (!replace.empty()) TRY(keeper_of(served.volume));
  const Reloaded config = TRY(served.reload());
  const int survive_before = served.volume.store().placer().policy()->target.survive;
  TRY(served.volume.reconfigure(config.options, replace));
  log::info("the config is reloaded");
  StatusReport report = TRY(report_status(served.volume));
  for (const std::string& warning : TRY(log_config_warnings(served.volume, survive_before))) {
    if (std::ranges::count(report.warnings, warning) == 0) report.warnings.push_back(warning);
  }
  return Json{{"backends", to_json(report).at("backends")},
              {"needs_remount", config.needs_remount},
              {"warnings", report.warnings}};
}

using Handler = Result<Json> (*)(const Served&, const Json&);

constexpr auto kHandlers = std::to_array<std::pair<std::string_view, Handler>>({
    {"status", status},
    {"info", info},
    {"target", target},
    {"prefetch", stage},
    {"progress", progress},
    {"sync", sync},
    {"keeper", keeper},
    {"heal", job<Keeper::Job::heal>},
    {"scrub", job<Keeper::Job::scrub>},
    {"reclaim", reclaim},
    {"preview_drain", preview_drain},
    {"drain", drain},
    {"reload", reload},
});

}  // namespace

Result<Json> answer_request(const Controlled& mount, const Json& request) {
  const auto command = request.at("command").get<std::string>();
  const Result<std::shared_ptr<Volume>> volume = mount.volume.get(kPatience);
  // A machine that is out of its cluster has rescued all that it had.
  if (!volume && request.value("to_unmount", false)) return Json{{"damage", Json()}};
  if (!volume) return Failure(volume.error());
  const Served served{**volume, mount.mount_point, mount.reload};
  for (const auto& [name, handler] : kHandlers) {
    if (name == command) return handler(served, request);
  }
  return fail(Fault::invalid, "the daemon does not know {}; it may be older than this command",
              quote(command));
}

Result<std::string> answer_scrape(LiveVolume& volume) {
  const std::shared_ptr<Volume> now = TRY(volume.get(kPatience));
  return metrics_text(to_json(TRY(report_status(*now))));
}

}  // namespace strewfs
