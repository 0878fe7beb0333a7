#pragma once

#include <cerrno>
#include <cstdint>

#include "fs/store/store.h"

namespace strewfs {

// Who makes a call. The kernel has already checked that they may.
struct Caller {
  std::uint32_t uid = 0;
  std::uint32_t gid = 0;
  std::uint32_t umask = 0;
};

// Decides whether a change may begin. Safe to call from many threads.
class Gate {
 public:
  enum class Need : std::uint8_t {
    nothing,  // It frees space or takes none, so it works on a full volume.
    space,
  };

  // Without a `log` it is shut.
  Gate(Store& store, const Log* log, std::uint64_t largest_outbox)
      : store_(store), log_(log), largest_outbox_(largest_outbox) {}

  [[nodiscard]] bool is_open() const { return log_ != nullptr && !log_->fenced(); }

  // May wait for a commit, so call it with no lock held.
  [[nodiscard]] Status enter(Need need) {
    if (!is_open()) return refuse(EROFS);
    if (need == Need::space) {
      TRY(store_.admission().check_room(0));
      if (log_->backlog().bytes > largest_outbox_) return refuse(ENOSPC);
    }
    return store_.committer().await_room();
  }

 private:
  Store& store_;
  const Log* log_;
  const std::uint64_t largest_outbox_;
};

}  // namespace strewfs
