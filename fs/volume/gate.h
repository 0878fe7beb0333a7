#pragma once

#include <cerrno>
#include <cstdint>

#include "catalog/cluster/leases.h"
#include "fs/store/store.h"

namespace strewfs {

// Who makes a call. The kernel has already checked that they may.
struct Caller {
  std::uint32_t uid = 0;
  std::uint32_t gid = 0;
  std::uint32_t umask = 0;
  std::uint32_t thread = 0;
};

// Decides whether a change may begin, and in a cluster when an inode may be shown. Safe to call
// from many threads.
class Gate {
 public:
  enum class Need : std::uint8_t {
    nothing,  // It frees space, so it works on a full volume.
    record,   // It takes no space but for its record, so it works there for a while.
    space,
  };

  // Without a `log` it is shut. There are `leases` only in a cluster.
  Gate(Store& store, const Log* log, cluster::Leases* leases, std::uint64_t largest_outbox)
      : store_(store), log_(log), leases_(leases), largest_outbox_(largest_outbox) {}

  [[nodiscard]] bool is_open() const { return log_ != nullptr && !log_->fenced(); }

  // May wait for a commit, so call it with no lock held.
  [[nodiscard]] Status enter(Need need) {
    if (!is_open()) return refuse(EROFS);
    if (need == Need::space) {
      TRY(store_.admission().check_room(0));
      if (log_->backlog().bytes > largest_outbox_) return refuse(ENOSPC);
    }
    if (need == Need::record) TRY(store_.admission().check_record_room());
    return store_.committer().await_room();
  }

  [[nodiscard]] bool is_shared() const { return leases_ != nullptr; }

  // As in Leases. They may wait for another machine, so call them with no lock held.
  [[nodiscard]] Status glance(InodeId id) { return is_shared() ? leases_->glance(id) : Status{}; }
  [[nodiscard]] Status freshen(InodeId id) { return is_shared() ? leases_->freshen(id) : Status{}; }
  [[nodiscard]] Result<Custody::Hold> hold(InodeId id) {
    return is_shared() ? leases_->hold({id}, Custody::Reach::wide) : Custody::Hold{};
  }

 private:
  Store& store_;
  const Log* log_;
  cluster::Leases* leases_;
  const std::uint64_t largest_outbox_;
};

}  // namespace strewfs
