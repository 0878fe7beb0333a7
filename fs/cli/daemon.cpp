#include "fs/cli/daemon.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <systemd/sd-daemon.h>

#include <array>
#include <cerrno>

#include "base/log.h"

namespace strewfs {

Result<std::optional<Exit>> Daemon::fork() {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0) {
    return system_failure(errno, "cannot start the daemon");
  }
  const Descriptor from_child(ends[0]);
  parent_ = Descriptor(ends[1]);
  const pid_t child = ::fork();
  if (child < 0) return system_failure(errno, "cannot start the daemon");
  if (child == 0) return std::nullopt;

  parent_ = {};
  char signal = 0;
  if (TEMP_FAILURE_RETRY(read(from_child.get(), &signal, 1)) == 1) return Exit::success;
  int outcome = 0;
  if (waitpid(child, &outcome, 0) == child && WIFEXITED(outcome) && WEXITSTATUS(outcome) != 0) {
    return static_cast<Exit>(WEXITSTATUS(outcome));  // It has said why.
  }
  return fail(Fault::failed, "the daemon died while it was starting; see its log");
}

Status Daemon::ready() {
  if (!parent_) {
    sd_notify(0, "READY=1");
    return {};
  }
  const Descriptor nowhere(open("/dev/null", O_RDWR | O_CLOEXEC));
  if (!nowhere || setsid() < 0 || chdir("/") != 0) return system_failure(errno, "cannot detach");
  log::use_standard_error(false);
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) dup2(nowhere.get(), stream);
  // If the parent has been killed, the mount goes on without it.
  std::ignore = send(parent_.get(), "+", 1, MSG_NOSIGNAL);
  parent_ = {};
  return {};
}

}  // namespace strewfs
