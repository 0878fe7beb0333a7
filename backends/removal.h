#pragma once

#include <span>
#include <stop_token>
#include <string>

#include "backends/member.h"

namespace strewfs {

// Removes objects, a few at a time, and begins no more after the first failure.
[[nodiscard]] Status remove_all(Member& member, std::span<const std::string> names,
                                Duration timeout, const std::stop_token& stop);

// Best effort, in the background: what stays behind is an orphan that no catalog names.
void discard(Member& member, std::string name);

}  // namespace strewfs
