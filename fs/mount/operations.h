#pragma once

#include <fuse_lowlevel.h>

#include "fs/volume/volume.h"

namespace strewfs {

// What the kernel may read ahead, where the daemon is allowed to raise it.
inline constexpr std::uint64_t kKernelReadAhead = kMiB;

// The user data of a FUSE session.
struct MountContext {
  Volume* volume = nullptr;
  bool opens_alone = false;  // Whether the kernel need not ask to open a file.
};

// Translates each FUSE request into a call on the volume. Locks are left to the kernel, which keeps
// flock and POSIX locks for a filesystem that does not.
const fuse_lowlevel_ops& fuse_operations();

}  // namespace strewfs
