#pragma once

#include <sys/types.h>

namespace strewfs {

// Whether a signal that asks a program to end, as Ctrl-C does, waits for this thread; also true if
// that cannot be told. Other signals must not interrupt a call, since programs do not expect EINTR
// from a disk.
bool is_told_to_end(pid_t thread);

}  // namespace strewfs
