#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "fs/volume/gate.h"

namespace strewfs {

// An inode's owner, mode, times, size and extended attributes, POSIX ACLs among them.
// Safe to call from many threads.
class Attributes {
 public:
  // What one inode's xattrs may add up to. The first is the most that listxattr can return.
  static constexpr std::size_t kMostNameBytes = 64 * kKiB;
  static constexpr std::size_t kMostValueBytes = kMiB;

  struct Update {
    std::optional<std::uint32_t> permissions;
    std::optional<std::uint32_t> uid;
    std::optional<std::uint32_t> gid;
    std::optional<std::uint64_t> size;
    std::optional<Timestamp> atime;
    std::optional<Timestamp> mtime;
  };

  enum class SetXattr : std::uint8_t { either, create, replace };

  // Whether the caller is root or in this group. Setting an ACL clears set-group-id if not.
  using InGroup = std::function<bool(std::uint32_t)>;

  Attributes(Catalog& catalog, Gate& gate, Contents& contents)
      : catalog_(catalog), gate_(gate), contents_(contents) {}

  [[nodiscard]] Result<Inode> get(InodeId id);
  [[nodiscard]] Result<Inode> update(InodeId id, const Update& update);

  // ENODATA if it is not set.
  [[nodiscard]] Result<std::string> get_xattr(InodeId id, const std::string& name);
  [[nodiscard]] Result<std::vector<std::string>> list_xattrs(InodeId id);
  [[nodiscard]] Status set_xattr(const Xattr& xattr, SetXattr how, const InGroup& in_group);
  [[nodiscard]] Status remove_xattr(InodeId id, const std::string& name);

 private:
  // Runs `change` on the inode in one transaction, and puts it back with a new ctime.
  [[nodiscard]] Result<Inode> change_inode(InodeId id, const Contents::Amend& change);
  [[nodiscard]] Status retarget(InodeId id, FileTarget target);

  Catalog& catalog_;
  Gate& gate_;
  Contents& contents_;
};

}  // namespace strewfs
