#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <string>
#include <thread>

#include "base/error.h"

namespace httplib {
class Server;
}

namespace strewfs {

// Serves GET /metrics over plain HTTP, to anyone who can reach the address, while it lives.
class MetricsServer {
 public:
  // `text` is called on the server's threads.
  [[nodiscard]] static Result<std::unique_ptr<MetricsServer>> start(
      const std::string& host, int port, std::function<Result<std::string>()> text);
  MetricsServer(const MetricsServer&) = delete;
  MetricsServer& operator=(const MetricsServer&) = delete;
  ~MetricsServer();

 private:
  explicit MetricsServer(std::unique_ptr<httplib::Server> server);

  std::unique_ptr<httplib::Server> server_;
  std::atomic<bool> ended_ = false;
  std::thread thread_;
};

}  // namespace strewfs
