#include "fs/volume/references.h"

#include "base/log.h"

namespace strewfs {

void References::hold(InodeId id) {
  const std::scoped_lock lock(mutex_);
  ++counts_[id];
}

void References::release(InodeId id, std::uint64_t count) {
  {
    const std::scoped_lock lock(mutex_);
    const auto held = counts_.find(id);
    if (held == counts_.end()) return;
    held->second = excess(held->second, count);
    if (held->second != 0) return;
    counts_.erase(held);
    if (orphans_.erase(id) == 0) return;
  }
  erase(id);
}

void References::orphan(InodeId id) {
  {
    const std::scoped_lock lock(mutex_);
    if (counts_.contains(id)) {
      orphans_.insert(id);
      return;
    }
  }
  erase(id);
}

void References::erase(InodeId id) {
  if (const Status erased = contents_.erase(id); !erased) {
    log::warning("{}; the next mount tries again",
                 erased.error().within(fmt::format("cannot free inode {}", id)).message);
  }
}

}  // namespace strewfs
