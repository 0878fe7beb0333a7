#pragma once

#include <fuse_lowlevel.h>

#include "base/bytes.h"

namespace strewfs {

// What the kernel may read ahead, where the daemon is allowed to raise it.
inline constexpr std::uint64_t kKernelReadAhead = kMiB;

// Translates each FUSE request into a call on the volume. The user data is a MountContext.
const fuse_lowlevel_ops& fuse_operations();

}  // namespace strewfs
