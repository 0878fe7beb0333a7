#pragma once

#include <libssh/libssh.h>

#include <functional>
#include <stop_token>
#include <string>

#include "base/clock.h"
#include "base/error.h"

namespace strewfs::sftp {

// A libssh session that never blocks, and the waiting that this leaves to its user.
// For one thread at a time.
class Ssh {
 public:
  explicit Ssh(Duration timeout);
  Ssh(const Ssh&) = delete;
  Ssh& operator=(const Ssh&) = delete;
  ~Ssh();

  [[nodiscard]] ssh_session get() const { return session_; }

  // Grows whenever bytes pass the socket, in either direction.
  [[nodiscard]] std::uint64_t traffic() const { return counter_.in_bytes + counter_.out_bytes; }

  // Until libssh has something to do, or the deadline, or `stop`.
  void wait(Instant deadline, const std::stop_token& stop) const;

  // Repeats a libssh call while it returns `again`, and gives what it returns then.
  [[nodiscard]] Result<int> finish(int again, const std::stop_token& stop,
                                   const std::function<int()>& call) const;

  // libssh's words for the last error, safe to print.
  [[nodiscard]] std::string complaint() const;

  // The failure to report when the connection has ended.
  [[nodiscard]] Failure lost() const;

 private:
  const Duration timeout_;
  ssh_session session_;
  ssh_counter_struct counter_{};
};

}  // namespace strewfs::sftp
