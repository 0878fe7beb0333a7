#pragma once

#include <functional>
#include <memory>
#include <stop_token>
#include <string>

#include "backends/remote.h"
#include "backends/sftp/session.h"
#include "base/worker_pool.h"

namespace strewfs::sftp {

// At most `max_connections` sessions to one server, each lent to one call at a time.
//
// Logins run on threads of its own. One takes many round trips, so it goes on when its caller gives
// up, and the caller takes whichever session is free first. Safe to call from many threads.
class Pool {
 public:
  explicit Pool(SftpSettings settings);
  Pool(const Pool&) = delete;
  Pool& operator=(const Pool&) = delete;
  ~Pool();

  // Runs `call` with a session, by preference one that has `path` open. If that turns out to have
  // died while it was idle, `call` runs again with another.
  template <typename Call>
  auto run(const std::string& path, const std::stop_token& stop, const Call& call) {
    decltype(call(std::declval<Session&>())) result;
    const Status lent = lend(path, stop, [&](Session& session) { result = call(session); });
    if (!lent) result = Failure(lent.error());
    return result;
  }

 private:
  class State;

  Status lend(const std::string& path, const std::stop_token& stop,
              const std::function<void(Session&)>& call);

  std::shared_ptr<State> state_;  // Shared with the workers, which may be left behind.
  WorkerPool workers_;
};

}  // namespace strewfs::sftp
