#pragma once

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

  explicit Gate(Store& store) : store_(store) {}

  // May wait for a commit, so call it with no lock held.
  [[nodiscard]] Status enter(Need need) {
    if (need == Need::space) TRY(store_.admission().check_room(0));
    return store_.committer().await_room();
  }

 private:
  Store& store_;
};

}  // namespace strewfs
