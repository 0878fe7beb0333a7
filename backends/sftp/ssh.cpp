#include "backends/sftp/ssh.h"

#include <poll.h>
#include <sys/socket.h>

#include "backends/sftp/socket.h"
#include "base/heartbeat.h"
#include "base/text.h"

namespace strewfs::sftp {

Ssh::Ssh(Duration timeout) : timeout_(timeout), session_(ssh_new()) {
  require(session_ != nullptr, "the system to have memory left");
  ssh_set_blocking(session_, 0);
  ssh_set_counters(session_, &counter_, nullptr);
}

Ssh::~Ssh() {
  // libssh waits for a proxy command to end, which this brings about even if it ignores signals.
  if (const int fd = ssh_get_fd(session_); fd >= 0) shutdown(fd, SHUT_RDWR);
  ssh_free(session_);
}

void Ssh::wait(Instant deadline, const std::stop_token& stop) const {
  const bool writing = (ssh_get_poll_flags(session_) & SSH_WRITE_PENDING) != 0;
  wait_for(ssh_get_fd(session_), writing ? POLLIN | POLLOUT : POLLIN, deadline, stop);
}

Result<int> Ssh::finish(int again, const std::stop_token& stop,
                        const std::function<int()>& call) const {
  const Instant deadline = SteadyClock::now() + timeout_;
  while (!stop.stop_requested()) {
    const std::uint64_t before = traffic();
    if (const int outcome = call(); outcome != again) {
      Heartbeat::note_progress();
      return outcome;
    }
    if ((ssh_get_status(session_) & (SSH_CLOSED | SSH_CLOSED_ERROR)) != 0) return SSH_ERROR;
    if (SteadyClock::now() >= deadline) return timed_out(timeout_);
    if (traffic() == before) wait(deadline, stop);
  }
  return abandoned();
}

std::string Ssh::complaint() const { return quote(ssh_get_error(session_)); }

Failure Ssh::lost() const {
  return fail(Fault::busy,
              "the connection to the SFTP server was lost ({}); if this goes on, check the "
              "network and the server's log",
              complaint());
}

}  // namespace strewfs::sftp
