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

bool References::keeps(InodeId orphan) const {
  const std::scoped_lock lock(mutex_);
  return orphans_.contains(orphan);
}

void References::tell_changes(std::function<void(InodeId)> tell) {
  const std::scoped_lock telling(telling_);
  tell_ = std::move(tell);
}

void References::note_changed(const std::vector<InodeId>& ids) {
  const std::scoped_lock telling(telling_);
  if (!tell_) return;
  for (const InodeId id : ids) {
    std::unique_lock lock(mutex_);
    const bool is_known = id == kRootInode || counts_.contains(id);
    lock.unlock();
    if (is_known) tell_(id);
  }
}

void References::erase(InodeId id) {
  if (const Status erased = erase_ ? erase_(id) : Status{}; !erased) {
    log::warning("{}; the next mount tries again",
                 erased.error().within(fmt::format("cannot free inode {}", id)).message);
  }
}

}  // namespace strewfs
