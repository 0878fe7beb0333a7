#include "fs/mount/state_lock.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <cerrno>
#include <filesystem>
#include <thread>

#include "base/disk.h"
#include "base/log.h"
#include "base/text.h"
#include "fs/mount/mount_table.h"

namespace strewfs {

namespace {

using namespace std::chrono_literals;

Status check_owner(const std::string& state_dir) {
  struct stat facts{};
  if (stat(state_dir.c_str(), &facts) != 0)
    return system_failure(errno, "cannot look at " + quote(state_dir));
  if (facts.st_uid == geteuid() || facts.st_uid == 0) return {};
  return fail(Fault::invalid,
              "state_dir {} belongs to user {}. Run this as that user, or with a config that has "
              "a state_dir of your own.",
              quote(state_dir), facts.st_uid);
}

Result<Descriptor> open_lock_file(const std::string& state_dir) {
  TRY(real_disk().make_folders(state_dir));
  TRY(check_owner(state_dir));
  TRY(check_state_names(state_dir));
  const std::string path = state_dir + "/lock";
  Descriptor lock(open(path.c_str(), O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR));
  if (!lock) return system_failure(errno, "cannot open " + quote(path));
  return lock;
}

}  // namespace

// Without the lock file or a catalog, the folder has never been a state_dir.
Status check_state_names(const std::string& state_dir) {
  const auto has = [&](const char* name) {
    struct stat facts{};
    return lstat((state_dir + "/" + name).c_str(), &facts) == 0;
  };
  if (has("lock") || has("current/catalog.db") || has("incoming/catalog.db")) return {};
  for (const char* name : {"current", "identity", "incoming"}) {
    std::error_code unknown;
    if (!has(name) || std::filesystem::is_empty(state_dir + "/" + name, unknown)) continue;
    return fail(Fault::invalid,
                "state_dir {} already has {}, a name that strewfs needs. Give it a folder of its "
                "own.",
                quote(state_dir), quote(name));
  }
  return {};
}

Status make_state_dir(const std::string& state_dir) {
  TRY(open_lock_file(state_dir));
  return {};
}

Result<Descriptor> lock_state_dir(const std::string& state_dir, Duration patience) {
  Descriptor lock = TRY(open_lock_file(state_dir));
  const Instant started = SteadyClock::now();
  bool announced = false;
  while (flock(lock.get(), LOCK_EX | LOCK_NB) != 0) {
    if (errno != EWOULDBLOCK) return system_failure(errno, "cannot lock " + quote(state_dir));
    for (const MountEntry& mount : TRY(strewfs_mounts())) {
      std::error_code unlike;
      if (!std::filesystem::equivalent(mount.state_dir, state_dir, unlike) || is_stale(mount))
        continue;
      return fail(Fault::failed,
                  "state_dir {} is in use: the volume is already mounted at {}. Use that mount, or "
                  "unmount it first.",
                  quote(state_dir), quote(mount.mount_point));
    }
    const auto waited = SteadyClock::now() - started;
    if (waited > patience) {
      return fail(Fault::failed,
                  "state_dir {} is in use by another strewfs, which may still be uploading; its "
                  "log is there. Try again when it has ended.",
                  quote(state_dir));
    }
    if (waited > 1s && !std::exchange(announced, true)) {
      log::info("waiting for the last mount to save its changes");
    }
    std::this_thread::sleep_for(20ms);
  }
  return lock;
}

}  // namespace strewfs
