#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "base/buffer.h"
#include "base/bytes.h"
#include "base/error.h"

namespace strewfs {

// An open file. For one thread at a time.
class File {
 public:
  virtual ~File() = default;

  // Shorter than `length` only at the end of the file.
  [[nodiscard]] virtual Result<Buffer> read(std::uint64_t offset, std::uint64_t length) = 0;

  // Until `sync` succeeds, a power cut may keep all, part or none of it.
  [[nodiscard]] virtual Status write(std::uint64_t offset, Bytes bytes) = 0;

  // After a failure the unsynced bytes are in doubt: write them again before the next try.
  [[nodiscard]] virtual Status sync() = 0;

  // Makes the file `size` long, with that much of the disk set aside for it.
  [[nodiscard]] virtual Status allocate(std::uint64_t size) = 0;

  // Must be the last call, and is required after writing. Network and FUSE filesystems may upload a
  // file only now, so a failure puts all written bytes in doubt, even those that were synced.
  [[nodiscard]] virtual Status close() = 0;
};

struct DiskSpace {
  std::uint64_t total = 0;
  std::uint64_t free = 0;
  std::uint64_t device = 0;  // Equal for paths that draw on the same free space.

  // A size of zero, as ramfs and some FUSE filesystems report, says nothing about the free space.
  [[nodiscard]] bool is_known() const { return total != 0; }
};

struct Listed {
  std::string name;  // A folder's ends in a slash.
  std::uint64_t size = 0;

  auto operator<=>(const Listed&) const = default;
};

// The local filesystem, as a seam under which tests can cut the power. A new, renamed or removed
// name is durable only after `sync_folder` of its parent. What it creates is private to the owner.
// A missing path is Fault::not_found. Safe to call from many threads.
class Disk {
 public:
  enum class Mode : std::uint8_t {
    read,
    write,   // Creates the file if it is missing.
    create,  // Fault::exists unless it is missing.
  };

  virtual ~Disk() = default;

  [[nodiscard]] virtual Result<std::unique_ptr<File>> open(const std::string& path, Mode mode) = 0;

  // Of a file, or of a folder to a name that is free.
  [[nodiscard]] virtual Status rename(const std::string& from, const std::string& to) = 0;

  // Removing a file that is already gone succeeds.
  [[nodiscard]] virtual Status remove(const std::string& path) = 0;

  // Makes one level; Fault::exists if it is there.
  [[nodiscard]] virtual Status make_folder(const std::string& path) = 0;
  [[nodiscard]] virtual Status sync_folder(const std::string& path) = 0;

  // In no order.
  [[nodiscard]] virtual Result<std::vector<Listed>> list(const std::string& path) = 0;
  [[nodiscard]] virtual Result<DiskSpace> space(const std::string& path) = 0;

  // The SQLite VFS that keeps databases on this disk.
  [[nodiscard]] virtual const char* sqlite_vfs() const = 0;

  // Makes `path` and its missing parents, durably.
  [[nodiscard]] Status make_folders(const std::string& path);

  // Makes a file that must not exist, durably. A failure removes what was written.
  [[nodiscard]] Status create_file(const std::string& path, Bytes bytes);

  // Makes or replaces a file, durably. A crash leaves the old contents or the new.
  [[nodiscard]] Status replace_file(const std::string& path, Bytes bytes);

  [[nodiscard]] Result<Buffer> read_file(const std::string& path, std::uint64_t offset,
                                         std::uint64_t length);
};

Disk& real_disk();

// A fresh name to write under before `path` is replaced: "`path`.RANDOM.tmp".
std::string draft_of(const std::string& path);

// All before the last slash of an absolute path.
std::string parent_of(const std::string& path);

}  // namespace strewfs
