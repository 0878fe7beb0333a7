#pragma once

#include <sys/types.h>

#include <memory>
#include <string>
#include <vector>

#include "base/error.h"

struct fuse_session;

namespace strewfs {

class LiveVolume;
class RequestLoop;
struct MountContext;

// A FUSE mount. The mount table shows state_dir as its source, which is how commands find the
// daemon.
class Session {
 public:
  // Fails, with the remedy, unless this user may open /dev/fuse.
  [[nodiscard]] static Status check_device();

  // Fault::invalid if FUSE does not know one of the `-o` options.
  [[nodiscard]] static Result<std::unique_ptr<Session>> prepare(
      const std::string& state_dir, const std::vector<std::string>& options, bool read_only);

  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;
  ~Session();

  // Calls on the mount wait from here until `serve` runs.
  [[nodiscard]] Status mount(LiveVolume& volume, const std::string& mount_point);

  // Answers requests on many threads until the mount is removed, or SIGTERM, SIGINT or SIGHUP
  // arrives. It is unmounted on return.
  [[nodiscard]] Status serve();

 private:
  Session();

  void unmount();

  std::unique_ptr<MountContext> context_;
  fuse_session* session_ = nullptr;
  std::unique_ptr<RequestLoop> loop_;
  bool mounted_ = false;
  std::string mount_point_;
  dev_t device_ = 0;
};

}  // namespace strewfs
