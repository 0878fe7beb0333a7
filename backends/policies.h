#pragma once

#include <cstdint>
#include <memory>
#include <optional>

#include "backends/backend.h"
#include "base/clock.h"

// Wrappers that add one policy each to any backend.
namespace strewfs {

// Repeats a call that was Fault::busy, with growing and jittered pauses on top of what the server
// asks for. After eight attempts, or when the next would come over `patience` after the first
// failure, it is Fault::unreachable with the code kStayedBusy.
std::unique_ptr<Backend> with_retries(std::unique_ptr<Backend> inner, Duration patience);

// Keeps the average of puts and of gets within so many bytes a second, above zero. An object still
// moves at the line's speed; the pauses fall between objects.
std::unique_ptr<Backend> with_rate_limits(std::unique_ptr<Backend> inner,
                                          std::optional<std::uint64_t> upload,
                                          std::optional<std::uint64_t> download);

}  // namespace strewfs
