#pragma once

#include <sys/stat.h>

#include <optional>
#include <string>
#include <vector>

#include "base/error.h"

// The strewfs mounts that this process can see.
namespace strewfs {

struct MountEntry {
  std::string mount_point;
  std::string state_dir;
  dev_t device = 0;
};

// Oldest first.
[[nodiscard]] Result<std::vector<MountEntry>> strewfs_mounts();

// `path` made absolute with its links resolved, even if it is a mount whose daemon has died.
[[nodiscard]] Result<std::string> resolve_path(const std::string& path);

// The mount at or above `path`; Fault::invalid if it is in none.
[[nodiscard]] Result<MountEntry> mount_holding(const std::string& path);

struct MountedNode {
  MountEntry mount;
  struct stat facts{};
};

// The file or folder at `path`; Fault::invalid if it is in no mount.
[[nodiscard]] Result<MountedNode> find_in_mount(const std::string& path);

// Whether the mount's daemon is gone.
bool is_stale(const MountEntry& mount);

}  // namespace strewfs
