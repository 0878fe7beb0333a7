#include <fcntl.h>

#include "base/units.h"
#include "fs/cli/ask.h"
#include "fs/cli/commands.h"
#include "fs/cli/output.h"

namespace strewfs {

using namespace std::chrono_literals;

Result<Json> sync_mount(const MountEntry& mount, bool to_unmount) {
  // Has the kernel hand over what was stored through mmap. Root may be shut out of a user's mount.
  if (const Descriptor root(open(mount.mount_point.c_str(), O_RDONLY | O_CLOEXEC)); root) {
    if (syncfs(root.get()) != 0) return system_failure(errno, "cannot write out mapped files");
  }
  ControlClient sync =
      TRY(ControlClient::send(mount.state_dir, {{"command", "sync"}, {"to_unmount", to_unmount}}));
  ProgressLine line;
  while (!sync.ready(250ms)) {
    if (const Result<Json> progress = ask(mount, {{"command", "progress"}})) {
      line.show(fmt::format("saving: {} to go", format_size(progress->at("unsaved_bytes"))));
    }
  }
  return sync.receive();
}

Result<Exit> run_sync(const PathArguments& arguments) {
  const Json reply = TRY(sync_mount(TRY(mount_holding(arguments.path)), false));
  if (reply.at("damage").is_string())
    return fail(Fault::corrupt, "{}", reply.at("damage").get<std::string>());
  return Exit::success;
}

}  // namespace strewfs
