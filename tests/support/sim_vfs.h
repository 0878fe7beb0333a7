#pragma once

#include "tests/support/sim_disk.h"

namespace strewfs::test {

// A SQLite VFS over a SimDisk, with locks and shared memory for the connections of one process. It
// syncs folders when the unix VFS does, and no more often.
class SimVfs {
 public:
  struct Slot;

  explicit SimVfs(SimDisk& disk);
  SimVfs(const SimVfs&) = delete;
  SimVfs& operator=(const SimVfs&) = delete;
  ~SimVfs();

  [[nodiscard]] const char* name() const;

 private:
  Slot* slot_;
};

}  // namespace strewfs::test
