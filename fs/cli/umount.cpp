#include <poll.h>
#include <sys/syscall.h>

#include "base/text.h"
#include "fs/cli/ask.h"
#include "fs/cli/commands.h"
#include "fs/mount/unmount.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

// The daemon goes on while the mount lives elsewhere: bound to another folder, or in a container.
Status await_farewell(ControlClient& watch, const MountEntry& mount) {
  while (!watch.ready(5s)) {
    const Result<Json> progress = ask(mount, {{"command", "progress"}});
    if (progress && progress->at("unsaved_bytes") == 0 && !watch.ready(30s)) {
      return fail(Fault::failed,
                  "everything is saved and {} is unmounted, but the daemon goes on: the volume is "
                  "still mounted elsewhere, by a bind mount or in a container",
                  quote(mount.mount_point));
    }
  }
  TRY(watch.receive());
  return {};
}

}  // namespace

Result<Exit> run_umount(const PathArguments& arguments) {
  const MountEntry mount = TRY(mount_holding(arguments.path));
  if (mount.mount_point != TRY(resolve_path(arguments.path))) {
    return fail(Fault::invalid, "{} is inside the mount {}; name that", quote(arguments.path),
                quote(mount.mount_point));
  }
  if (is_stale(mount)) {
    TRY(unmount(mount.mount_point, true));
    return fail(Fault::failed,
                "unmounted, but the daemon had died, so changes may be waiting in {}. Mount again "
                "to save them.",
                quote(mount.state_dir));
  }
  if (const Result<Json> synced = sync_mount(mount, true); !synced) {
    const bool kept = ask(mount, {{"command", "sync"}, {"local", true}}).has_value();
    return fail(
        Fault::failed, "{}\nIt is still mounted. Mend that and try again{}", synced.error().message,
        kept ? "; or use `fusermount3 -u`, keep state_dir, and the next mount uploads what is left "
               "(in a cluster, it saves those files to a folder)."
             : ". The newest changes are only in memory: unmounting by other means loses them.");
  }
  ControlClient watch = TRY(ControlClient::send(mount.state_dir, {{"command", "watch"}}));
  TRY(watch.receive());
  const Descriptor daemon(static_cast<int>(syscall(SYS_pidfd_open, watch.daemon(), 0)));
  TRY(unmount(mount.mount_point, false));
  const Status ended = await_farewell(watch, mount);
  constexpr int kExitMilliseconds = 10'000;
  pollfd exited{.fd = daemon.get(), .events = POLLIN};
  if (daemon) poll(&exited, 1, kExitMilliseconds);
  TRY(ended);
  return Exit::success;
}

}  // namespace strewfs
