#pragma once

#include <string>

#include "base/clock.h"
#include "base/descriptor.h"
#include "base/error.h"

namespace strewfs {

// Fault::invalid if something of the user's has a name there that strewfs would move or empty.
[[nodiscard]] Status check_state_names(const std::string& state_dir);

// Makes it, private, if it is missing. Fault::invalid as above, and if another user than root owns
// it, who could swap what is in it, or be locked out of it by root's files.
[[nodiscard]] Status make_state_dir(const std::string& state_dir);

// As make_state_dir, and holds it for this process until the descriptor is closed. It
// fails at once if state_dir is mounted. A holder that is not mounted is starting, or saving its
// last changes, and gets `patience` to finish.
[[nodiscard]] Result<Descriptor> lock_state_dir(const std::string& state_dir, Duration patience);

}  // namespace strewfs
