#pragma once

#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

// What the kernel tells about this machine's filesystems and disks. Nothing here touches a mounted
// filesystem's files, so a dead disk or server cannot hold up a call.
namespace strewfs {

struct Mount {
  std::string id;
  std::string parent_id;
  std::string device;  // "MAJOR:MINOR".
  std::string point;
  std::string type;    // Such as "ext4" or "fuse.rclone".
  std::string source;  // Such as "/dev/sda1" or "nas:/export". It may hold a secret.

  // Whether it is a FUSE or network filesystem that may cache listings or delay writes. Disks that
  // are driven through FUSE, such as NTFS and exFAT, are not.
  [[nodiscard]] bool may_cache() const;

  // The host that serves it over NFS, SMB, sshfs or davfs, in lower case; empty for other kinds.
  [[nodiscard]] std::string server() const;
};

// A snapshot of the mount table. Safe to read from many threads.
class MountTable {
 public:
  // This process's. It is empty if /proc is not mounted.
  [[nodiscard]] static MountTable current();

  // From text in the format of /proc/self/mountinfo, and the place where sysfs is mounted.
  MountTable(std::string_view mountinfo, std::string sysfs);

  [[nodiscard]] const std::vector<Mount>& all() const { return mounts_; }

  // The mount that holds `path`, or would if it were made. `path` is absolute and free of links.
  [[nodiscard]] std::optional<Mount> holding(std::string_view path) const;

  // The names of the whole disks under a mount, such as "sda", found through partitions, RAID and
  // the device mapper. Empty if it is on none, or sysfs does not tell.
  [[nodiscard]] std::set<std::string> disks_under(const Mount& mount) const;

 private:
  std::vector<Mount> mounts_;
  std::string sysfs_;
};

}  // namespace strewfs
