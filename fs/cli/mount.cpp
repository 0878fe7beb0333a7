#include <sys/stat.h>

#include <algorithm>
#include <filesystem>
#include <nlohmann/json.hpp>

#include "base/log.h"
#include "base/text.h"
#include "base/time_text.h"
#include "fs/cli/commands.h"
#include "fs/cli/daemon.h"
#include "fs/cli/open_volume.h"
#include "fs/cli/view_folder.h"
#include "fs/mount/metrics_server.h"
#include "fs/mount/mount_table.h"
#include "fs/mount/requests.h"
#include "fs/mount/session.h"
#include "fs/mount/state_lock.h"
#include "fs/mount/unmount.h"
#include "fs/volume/volume.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

// The absolute path of a folder that is fit to mount on. Clears what a killed daemon left there.
Result<std::string> prepare_mount_point(const Config& config, const std::string& typed) {
  const Result<std::string> resolved = resolve_path(typed);
  if (!resolved)
    return fail(Fault::invalid, "{}. Make the mount point first.", resolved.error().message);
  const std::string& path = *resolved;
  for (const MountEntry& mount : TRY(strewfs_mounts())) {
    if (mount.mount_point != path) continue;
    if (!is_stale(mount)) {
      return fail(Fault::failed, "a volume is already mounted at {}. Unmount it first.",
                  quote(path));
    }
    TRY(unmount(path, true));
  }
  std::error_code unreadable;
  if (!std::filesystem::is_directory(path, unreadable)) {
    return fail(Fault::invalid, "the mount point {} is not a folder. Name one.", quote(path));
  }
  TRY(check_mount_point(config, path));
  return path;
}

bool asks_for_read_only(const std::vector<std::string>& options) {
  return std::ranges::any_of(
      options, [](const std::string& list) { return ("," + list + ",").contains(",ro,"); });
}

Result<Reloaded> reload(const Config& mounted, const std::string& mount_point, const Key& key) {
  const Config config = TRY(load_config(mounted.path));
  TRY(check_mount_point(config, mount_point));
  Reloaded reloaded{TRY(volume_options(config, key))};
  const auto compare = [&](const char* name, auto field) {
    if (config.*field != mounted.*field) reloaded.needs_remount.emplace_back(name);
  };
  compare("key_file", &Config::key_file);
  compare("state_dir", &Config::state_dir);
  compare("cache_size", &Config::cache_size);
  compare("spool_size", &Config::spool_size);
  compare("compression", &Config::compress);
  compare("fsync", &Config::fsync_to_backends);
  compare("io_timeout", &Config::io_timeout);
  compare("cluster", &Config::cluster);
  compare("metrics_listen", &Config::metrics_listen);
  return reloaded;
}

// Files matter more than figures, so a mount goes on without them.
std::unique_ptr<MetricsServer> serve_metrics(const Config& config, const VolumeOptions& options,
                                             LiveVolume& volume) {
  if (!config.metrics_listen || options.at) return nullptr;
  auto server = MetricsServer::start(config.metrics_listen->host, config.metrics_listen->port,
                                     [&] { return answer_scrape(volume); });
  if (!server) log::warning("{}", server.error().message);
  return server ? std::move(*server) : nullptr;
}

// Only a log that was asked for is worth failing over.
Status start_log(const std::string& where, const std::string& state_dir) {
  if (where == "journal") return log::add_journal();
  if (!where.empty()) return log::add_file(std::filesystem::absolute(where));
  if (const Status logging = log::add_file(state_dir + "/strewfs.log"); !logging) {
    log::warning("{}", logging.error().message);
  }
  return {};
}

Status serve(const Config& config, const VolumeOptions& options, Session& session,
             LiveVolume& volume, const std::string& mount_point, Daemon& daemon) {
  const Controlled subject{volume, mount_point,
                           [&] { return reload(config, mount_point, options.key); }};
  const auto control = TRY(ControlServer::start(
      options.state_dir, [&](const Json& request) { return answer_request(subject, request); }));
  const auto metrics = serve_metrics(config, options, volume);
  Status served = session.mount(volume, mount_point);
  if (served) served = daemon.ready();
  if (served) {
    log::info("mounted at {}", quote(mount_point));
    served = session.serve();
  }
  Status closed = volume.close();
  const Result<std::shared_ptr<Volume>> last = volume.get({});
  if (closed)
    log::info("unmounted{}", last && (*last)->writable() ? "; everything is on the backends" : "");
  if (!closed) closed = Failure(closed.error().within("unmounted"));
  control->say_farewell(closed);
  return served ? closed : served;
}

}  // namespace

Result<Exit> run_mount(const MountArguments& arguments) {
  const Config config = TRY(load_config(arguments.volume.config));
  const std::optional<replica::Moment> moment = TRY(parse_moment(arguments.at));
  const std::string mount_point = TRY(prepare_mount_point(config, arguments.mount_point));
  TRY(Session::check_device());
  VolumeOptions options = TRY(volume_options(config, TRY(load_key(config, arguments.volume))));
  options.at = moment;
  options.take_over = arguments.take_over;
  if (arguments.read_only || moment || asks_for_read_only(arguments.options))
    options.access = Access::follow;

  Daemon daemon;
  if (!arguments.foreground) {
    if (const std::optional<Exit> exit = TRY(daemon.fork())) return *exit;
  }
  umask(S_IRWXG | S_IRWXO);  // The catalog and the log hold names in clear.
  const auto view = moment ? TRY(ViewFolder::make(config.state_dir)) : nullptr;
  if (view) {
    options.state_dir = view->path();
    options.store.reads.cache_folder = view->path() + "/cache";
  }
  // Made twice: wrong options must show before anything changes, and only opening tells if it is
  // writable.
  TRY(Session::prepare(options.state_dir, arguments.options, false));
  const Descriptor lock = TRY(lock_state_dir(options.state_dir, config.io_timeout + 10s));
  TRY(start_log(arguments.log, options.state_dir));
  auto volume = TRY(open_volume(config, options));
  if (moment) {
    log::info("showing record {}, of {}", volume->head().sequence(),
              format_time(volume->head().header.time));
  }
  const bool read_only = !volume->writable() && !volume->has_lapsed();
  LiveVolume live(std::move(volume));
  const auto session = TRY(Session::prepare(options.state_dir, arguments.options, read_only));
  TRY(serve(config, options, *session, live, mount_point, daemon));
  return Exit::success;
}

}  // namespace strewfs
