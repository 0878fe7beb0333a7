#pragma once

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "fs/store/contents.h"

namespace strewfs {

// Copies files out of a volume to the local filesystem, with their holes, hard links, modes, times
// and xattrs, and as root their owners. It never overwrites. For one thread at a time.
class Exporter {
 public:
  struct Tally {
    std::uint64_t files = 0;
    std::uint64_t bytes = 0;
    std::uint64_t failures = 0;  // Each is in the log.
  };

  Exporter(Catalog& catalog, Contents& contents, std::function<void(const Tally&)> progress = {})
      : catalog_(catalog), contents_(contents), progress_(std::move(progress)) {}

  // The inode at a path from the volume's root. Symbolic links are not followed.
  [[nodiscard]] Result<Inode> resolve(const std::string& path);

  // Makes `target`, with all that is below it. What fails is logged and counted, and the rest goes
  // on. A file that could be read only in part is left with ".partial" after its name.
  void copy(const Inode& inode, const std::string& target);

  // Copies what a directory holds into the existing folder `target`.
  void copy_children(InodeId directory, const std::string& target);

  [[nodiscard]] const Tally& tally() const { return tally_; }

 private:
  [[nodiscard]] Status make(const Inode& inode, const std::string& target);
  [[nodiscard]] Status copy_bytes(const Inode& file, int descriptor);
  [[nodiscard]] Status copy_attributes(const Inode& inode, const std::string& target);
  void note(const Status& outcome, const std::string& target);

  Catalog& catalog_;
  Contents& contents_;
  std::function<void(const Tally&)> progress_;
  std::map<InodeId, std::string> linked_;  // Where files with several names went first.
  Tally tally_;
};

}  // namespace strewfs
