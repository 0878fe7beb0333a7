#pragma once

#include <fuse_lowlevel.h>

#include "fs/volume/volume.h"

namespace strewfs {

// The user data of a FUSE session.
struct MountContext {
  Volume* volume = nullptr;
};

// Translates each FUSE request into a call on the volume. Locks are left to the kernel, which keeps
// flock and POSIX locks for a filesystem that does not.
const fuse_lowlevel_ops& fuse_operations();

}  // namespace strewfs
