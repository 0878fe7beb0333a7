#include "fs/mount/unmount.h"

#include <spawn.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <vector>

#include "base/text.h"

namespace strewfs {
namespace {

Status run_fusermount(const std::string& mount_point, bool lazy) {
  std::vector<std::string> words{"fusermount3", lazy ? "-uz" : "-u", "--", mount_point};
  std::vector<char*> arguments(words.size() + 1);
  std::ranges::transform(words, arguments.begin(), [](std::string& word) { return word.data(); });
  pid_t child = 0;
  if (const int code =
          posix_spawnp(&child, arguments[0], nullptr, nullptr, arguments.data(), environ)) {
    return system_failure(code, "cannot run fusermount3, from the package fuse3");
  }
  int outcome = 0;
  if (waitpid(child, &outcome, 0) == child && outcome == 0) return {};
  return fail(Fault::failed, "cannot unmount {}; it is still mounted", quote(mount_point));
}

}  // namespace

Status unmount(const std::string& mount_point, bool lazy) {
  if (umount2(mount_point.c_str(), UMOUNT_NOFOLLOW | (lazy ? MNT_DETACH : 0)) == 0) return {};
  if (errno == EPERM) return run_fusermount(mount_point, lazy);
  if (errno != EBUSY) return system_failure(errno, "cannot unmount " + quote(mount_point));
  return fail(Fault::failed,
              "cannot unmount {}: it is in use. Close its files and leave its folders (`fuser -vm` "
              "shows who), then try again.",
              quote(mount_point));
}

}  // namespace strewfs
