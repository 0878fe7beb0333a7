#pragma once

#include <sys/types.h>

#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "base/descriptor.h"
#include "base/error.h"
#include "base/worker_pool.h"
#include "fs/mount/json.h"

// The socket in state_dir through which commands talk to a mount. A connection carries one line of
// JSON, {"command": ...}, and gets back {"result": ...} or {"error": "..."}. Only the daemon's own
// user and root are answered.
namespace strewfs {

// A request or a reply. Fault::invalid unless it is a JSON object.
[[nodiscard]] Result<Json> parse_message(std::string_view line);

class ControlServer {
 public:
  // Runs on several threads at once.
  using Handler = std::function<Result<Json>(const Json&)>;

  // The command "watch" is answered at once, and a second time by `say_farewell`.
  [[nodiscard]] static Result<std::unique_ptr<ControlServer>> start(const std::string& state_dir,
                                                                    Handler handler);
  ControlServer(const ControlServer&) = delete;
  ControlServer& operator=(const ControlServer&) = delete;
  ~ControlServer();

  // Tells every watcher how the mount ended.
  void say_farewell(const Status& outcome);

 private:
  ControlServer(Descriptor listener, Handler handler);
  void accept_all(const std::stop_token& stop);
  void answer(Descriptor& client);

  Descriptor listener_;
  Handler handler_;
  std::mutex mutex_;
  std::vector<Descriptor> watchers_;
  WorkerPool workers_;
  std::jthread acceptor_;
};

class ControlClient {
 public:
  // Connects and sends the request. Fault::unreachable if no daemon listens.
  [[nodiscard]] static Result<ControlClient> send(const std::string& state_dir,
                                                  const Json& request);

  // Whether a reply, or the end of the connection, came within `patience`.
  [[nodiscard]] bool ready(Duration patience) const;

  // Waits for the next reply. The daemon bounds every call, and its death ends the wait.
  [[nodiscard]] Result<Json> receive();

  [[nodiscard]] pid_t daemon() const;

 private:
  explicit ControlClient(Descriptor socket) : socket_(std::move(socket)) {}

  Descriptor socket_;
};

}  // namespace strewfs
