#pragma once

#include <functional>
#include <memory>
#include <string>
#include <thread>

#include "base/descriptor.h"
#include "base/error.h"

namespace strewfs {

// Serves GET /metrics over plain HTTP, to anyone who can reach the address, while it lives. Since
// they need no login, it takes one at a time, and bounds what each may send and for how long.
class MetricsServer {
 public:
  // It is called on the server's thread.
  using Text = std::function<Result<std::string>()>;

  [[nodiscard]] static Result<std::unique_ptr<MetricsServer>> start(const std::string& host,
                                                                    int port, Text text);
  MetricsServer(const MetricsServer&) = delete;
  MetricsServer& operator=(const MetricsServer&) = delete;
  ~MetricsServer();

 private:
  MetricsServer(Descriptor listener, Text text);
  void answer(const Descriptor& client) const;

  Descriptor listener_;
  Text text_;
  std::jthread thread_;
};

}  // namespace strewfs
