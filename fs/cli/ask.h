#pragma once

#include <nlohmann/json.hpp>

#include "fs/mount/control.h"
#include "fs/mount/mount_table.h"

namespace strewfs {

// One request to a mount's daemon, and its reply.
[[nodiscard]] inline Result<Json> ask(const MountEntry& mount, const Json& request) {
  return TRY(ControlClient::send(mount.state_dir, request)).receive();
}

// Waits, showing progress, until everything written so far is on the backends. Returns the
// daemon's reply.
[[nodiscard]] Result<Json> sync_mount(const MountEntry& mount, bool to_unmount);

}  // namespace strewfs
