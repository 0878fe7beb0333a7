#include "fs/mount/locking.h"

#include <sys/file.h>

#include "fs/mount/request_loop.h"
#include "fs/mount/serving.h"

namespace strewfs::locking {
namespace {

using Lock = OpenFiles::Lock;

Lock lock_of(const fuse_file_info& file, const struct flock& range) {
  Lock lock{.owner = file.lock_owner,
            .first = static_cast<std::uint64_t>(range.l_start),
            .handle = file.fh,
            .pid = static_cast<std::uint32_t>(range.l_pid)};
  if (range.l_len != 0) lock.last = lock.first + static_cast<std::uint64_t>(range.l_len - 1);
  if (range.l_type == F_RDLCK) lock.type = Lock::Type::shared;
  if (range.l_type == F_WRLCK) lock.type = Lock::Type::exclusive;
  return lock;
}

// The kernel would do it only for a new size or mtime, and not for a mapping. It waits for reads
// under way, which other threads serve.
void drop_stale_pages(MountContext& mount, Volume& volume, InodeId id) {
  const std::scoped_lock lock(mount.dropping_pages.at(id % mount.dropping_pages.size()));
  if (volume.handles().take_change(id)) fuse_lowlevel_notify_inval_inode(mount.session, id, 0, 0);
}

void set_lock(fuse_req_t request, InodeId id, const Lock& lock, bool wait) {
  acknowledge(request, [&](Volume& volume) {
    // Any signal ends the wait for a lock, as on a local disk.
    const Interruption interruption(
        [&] { return (wait && fuse_req_interrupted(request) != 0) || RequestLoop::is_ending(); });
    const Status done = volume.open_files().lock(id, lock, wait);
    if (done && lock.type != Lock::Type::none) drop_stale_pages(context_of(request), volume, id);
    // The kernel would take EINTR for a signal, and ask again.
    return !done && RequestLoop::is_ending() ? Status(refuse(ENOTCONN)) : done;
  });
}

}  // namespace

void test(fuse_req_t request, fuse_ino_t id, fuse_file_info* file, struct flock* range) {
  serve(request, [&](Volume& volume) -> Status {
    struct flock found = *range;
    found.l_type = F_UNLCK;
    if (const auto other = TRY(volume.open_files().test_lock(id, lock_of(*file, *range)))) {
      found.l_type = other->type == Lock::Type::shared ? F_RDLCK : F_WRLCK;
      found.l_start = static_cast<off_t>(other->first);
      found.l_len =
          other->last >= INT64_MAX ? 0 : static_cast<off_t>(other->last - other->first + 1);
      found.l_pid = static_cast<pid_t>(other->pid);
    }
    fuse_reply_lock(request, &found);
    return {};
  });
}

void set(fuse_req_t request, fuse_ino_t id, fuse_file_info* file, struct flock* range, int wait) {
  set_lock(request, id, lock_of(*file, *range), wait != 0);
}

void set_whole(fuse_req_t request, fuse_ino_t id, fuse_file_info* file, int operation) {
  Lock lock{.is_flock = true, .owner = file->lock_owner, .handle = file->fh};
  if ((operation & LOCK_SH) != 0) lock.type = Lock::Type::shared;
  if ((operation & LOCK_EX) != 0) lock.type = Lock::Type::exclusive;
  set_lock(request, id, lock, (operation & LOCK_NB) == 0);
}

void flush(fuse_req_t request, fuse_ino_t id, fuse_file_info* file) {
  if (!context_of(request).volume->is_clustered()) {
    fuse_reply_err(request, ENOSYS);  // The kernel then sends no more.
  } else if (!context_of(request).volume->get({})) {
    fuse_reply_err(request, 0);  // Its locks have gone with the lease.
  } else {
    acknowledge(request, [&](Volume& volume) {
      return volume.open_files().unlock_owner(id, file->lock_owner);
    });
  }
}

}  // namespace strewfs::locking
