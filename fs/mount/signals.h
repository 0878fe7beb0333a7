#pragma once

#include <sys/types.h>

#include <optional>

namespace strewfs {

// Whether a signal that asks a program to end, as Ctrl-C does, waits for this thread; nothing if
// that cannot be told. Other signals must not interrupt a call, since programs do not expect EINTR
// from a disk.
std::optional<bool> is_told_to_end(pid_t thread);

}  // namespace strewfs
