#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>

namespace strewfs {

enum class EndSignal : std::uint8_t { none, handled, fatal };

// Whether a signal that asks a program to end, as Ctrl-C does, waits for this thread; nothing if
// that cannot be told. Other signals must not interrupt a call, since programs do not expect EINTR
// from a disk.
std::optional<EndSignal> pending_end_signal(pid_t thread);

}  // namespace strewfs
