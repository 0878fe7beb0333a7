#pragma once

#include <cstdint>
#include <mutex>
#include <unordered_map>
#include <unordered_set>

#include "fs/store/contents.h"

namespace strewfs {

// Counts the kernel's references to inodes, and erases an unlinked one when the last is gone. One
// that outlives the mount is an orphan in the catalog, which the next mount erases.
// Safe to call from many threads.
class References {
 public:
  explicit References(Contents& contents) : contents_(contents) {}

  // Call it inside the catalog's `read` or `mutate` that found the inode, so that an unlink cannot
  // come in between.
  void hold(InodeId id);

  // These may erase, so call them outside the catalog.
  void release(InodeId id, std::uint64_t count);
  void orphan(InodeId id);

 private:
  void erase(InodeId id);

  Contents& contents_;
  std::mutex mutex_;
  std::unordered_map<InodeId, std::uint64_t> counts_;
  std::unordered_set<InodeId> orphans_;
};

}  // namespace strewfs
