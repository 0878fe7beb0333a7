#pragma once

#include <cstdint>
#include <functional>
#include <mutex>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "catalog/rows.h"

namespace strewfs {

// Counts the kernel's references to inodes, and has an unlinked one erased when the last is gone.
// One that outlives the mount is an orphan in the catalog, which the next mount erases.
// Safe to call from many threads.
class References {
 public:
  // Call it before any other. Without it, as in a cluster, orphans are left in the catalog.
  void erase_with(std::function<Status(InodeId)> erase) { erase_ = std::move(erase); }

  // Call it inside the catalog's `read` or `mutate` that found the inode, so that an unlink cannot
  // come in between.
  void hold(InodeId id);

  // These may erase, so call them outside the catalog.
  void release(InodeId id, std::uint64_t count);
  void orphan(InodeId id);

  // Whether it was unlinked here, and is still referenced.
  [[nodiscard]] bool keeps(InodeId orphan) const;

  // `note_changed` passes on to `tell` those that the kernel knows. Once `tell` has been replaced,
  // it is not running.
  void tell_changes(std::function<void(InodeId)> tell);
  void note_changed(const std::vector<InodeId>& ids);

 private:
  void erase(InodeId id);

  std::function<Status(InodeId)> erase_;
  std::mutex telling_;  // Taken before the other.
  std::function<void(InodeId)> tell_;
  mutable std::mutex mutex_;
  std::unordered_map<InodeId, std::uint64_t> counts_;
  std::unordered_set<InodeId> orphans_;
};

}  // namespace strewfs
