#pragma once

#include <csignal>
#include <stop_token>
#include <string>

#include "base/clock.h"
#include "base/descriptor.h"
#include "base/error.h"

namespace strewfs::sftp {

// Returns once `fd` has one of poll's `events` (true), or at the deadline, or when stopped.
bool wait_for(int fd, short events, Instant deadline, const std::stop_token& stop);

// A TCP connection to the first of the host's addresses that takes one; libssh would try only one.
// Neither `timeout` nor `stop` can end the look-up of the name.
[[nodiscard]] Result<Descriptor> dial(const std::string& host, int port, Duration timeout,
                                      const std::stop_token& stop);

[[nodiscard]] Failure abandoned();
[[nodiscard]] Failure timed_out(Duration timeout);

// While it lives, this thread can write to a closed pipe and only get an error. libssh sees to that
// for its own socket, but not for that of an agent or a proxy command.
class SigpipeShield {
 public:
  SigpipeShield();
  SigpipeShield(const SigpipeShield&) = delete;
  SigpipeShield& operator=(const SigpipeShield&) = delete;
  ~SigpipeShield();

 private:
  sigset_t sigpipe_{};
  sigset_t before_{};
};

}  // namespace strewfs::sftp
