#include "fs/mount/mount_table.h"

#include <sys/statfs.h>
#include <sys/sysmacros.h>

#include <cerrno>
#include <filesystem>
#include <sstream>

#include "base/mounts.h"
#include "base/text.h"

namespace strewfs {

Result<std::vector<MountEntry>> strewfs_mounts() {
  const MountTable table = MountTable::current();
  if (table.all().empty()) return fail(Fault::failed, "cannot read /proc/self/mountinfo");
  std::vector<MountEntry> mounts;
  for (const Mount& mount : table.all()) {
    if (mount.type != "fuse.strewfs") continue;
    unsigned major_number = 0;
    unsigned minor_number = 0;
    char colon = 0;
    std::istringstream(mount.device) >> major_number >> colon >> minor_number;
    mounts.push_back({mount.point, mount.source, makedev(major_number, minor_number)});
  }
  return mounts;
}

Result<std::string> resolve_path(const std::string& path) {
  std::error_code error;
  std::filesystem::path resolved = std::filesystem::canonical(path, error);
  // A dead mount, or another user's, cannot be looked at, but the folder above it can.
  if (error.value() == ENOTCONN || error.value() == EACCES) {
    std::filesystem::path whole = std::filesystem::absolute(path, error).lexically_normal();
    if (!whole.has_filename()) whole = whole.parent_path();
    resolved = std::filesystem::canonical(whole.parent_path(), error) / whole.filename();
  }
  if (error) return fail(Fault::invalid, "cannot use {}: {}", quote(path), error.message());
  return resolved.string();
}

Result<MountEntry> mount_holding(const std::string& path) {
  const std::string resolved = TRY(resolve_path(path)) + "/";
  std::optional<MountEntry> best;
  for (const MountEntry& mount : TRY(strewfs_mounts())) {
    const bool deeper = !best || mount.mount_point.size() >= best->mount_point.size();
    if (deeper && resolved.starts_with(mount.mount_point + "/")) best = mount;
  }
  if (best) return *best;
  return fail(Fault::invalid, "{} is not a strewfs mount; `findmnt -t fuse.strewfs` lists them",
              quote(path));
}

Result<MountedNode> find_in_mount(const std::string& path) {
  struct stat facts{};
  if (stat(path.c_str(), &facts) != 0) {
    const int code = errno;
    Failure failure = system_failure(code, "cannot look at " + quote(path));
    if (code == ENOENT || code == ENOTDIR) failure.error().fault = Fault::invalid;
    return failure;
  }
  for (const MountEntry& mount : TRY(strewfs_mounts())) {
    if (mount.device == facts.st_dev) return MountedNode{mount, facts};
  }
  return fail(Fault::invalid, "{} is not in a strewfs mount; `findmnt -t fuse.strewfs` lists them",
              quote(path));
}

bool is_stale(const MountEntry& mount) {
  // Unlike stat, statfs is never answered from the kernel's cache.
  struct statfs facts{};
  return statfs(mount.mount_point.c_str(), &facts) != 0 &&
         (errno == ENOTCONN || errno == ECONNABORTED);
}

}  // namespace strewfs
