#pragma once

#include <optional>

#include "base/descriptor.h"
#include "fs/cli/commands.h"

namespace strewfs {

// Goes into the background without hiding what happens first: the child keeps the terminal, and the
// parent waits, until the child is ready or has failed.
class Daemon {
 public:
  // Call it before any thread is started. In the child it gives nothing. In the parent it gives, in
  // time, the code to exit with.
  [[nodiscard]] Result<std::optional<Exit>> fork();

  // Lets go of the terminal and the parent. Without a fork it tells systemd, if that listens.
  [[nodiscard]] Status ready();

 private:
  Descriptor parent_;
};

}  // namespace strewfs
