#pragma once

#include <string>

#include "base/clock.h"
#include "base/descriptor.h"
#include "base/error.h"

namespace strewfs {

// Makes state_dir if need be, and holds it for this process until the descriptor is closed. It
// fails at once if state_dir is mounted. A holder that is not mounted is starting, or saving its
// last changes, and gets `patience` to finish.
[[nodiscard]] Result<Descriptor> lock_state_dir(const std::string& state_dir, Duration patience);

}  // namespace strewfs
