#pragma once

#include <cstddef>
#include <optional>

#include "base/bytes.h"
#include "base/error.h"

// zstd frames. Safe to call from many threads; each keeps its own contexts.
namespace strewfs {

// A size of `out` with which `compress` always succeeds.
std::size_t compress_bound(std::size_t size);

// The size of the frame written to `out`, or nothing if it does not fit.
std::optional<std::size_t> compress(Bytes plain, MutableBytes out);

// Fault::corrupt unless `frame` unpacks to exactly all of `out`.
[[nodiscard]] Status decompress(Bytes frame, MutableBytes out);

}  // namespace strewfs
