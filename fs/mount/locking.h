#pragma once

#include <fcntl.h>
#include <fuse_lowlevel.h>

// The FUSE requests about locks. Only a cluster gets them: otherwise the kernel keeps locks itself.
namespace strewfs::locking {

void test(fuse_req_t request, fuse_ino_t id, fuse_file_info* file, struct flock* range);

// These two hold their thread while they wait for a lock.
void set(fuse_req_t request, fuse_ino_t id, fuse_file_info* file, struct flock* range, int wait);
void set_whole(fuse_req_t request, fuse_ino_t id, fuse_file_info* file, int operation);

// At each close of a descriptor.
void flush(fuse_req_t request, fuse_ino_t id, fuse_file_info* file);

}  // namespace strewfs::locking
