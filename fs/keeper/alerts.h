#pragma once

#include <mutex>
#include <stop_token>
#include <string>

#include "base/worker_pool.h"

namespace strewfs {

// Runs the user's on_alert command, one alert at a time and in the background. The facts reach it
// in environment variables, never in its text. Safe to call from many threads.
class Alerts {
 public:
  struct Alert {
    std::string event;
    std::string backend;
    std::string message;
  };

  explicit Alerts(std::string state_dir)
      : state_dir_(std::move(state_dir)), runner_({.threads = 1, .queued = 64}) {}
  Alerts(const Alerts&) = delete;
  Alerts& operator=(const Alerts&) = delete;
  ~Alerts() { stop_.request_stop(); }

  // An empty `command` does nothing. One that fails, or runs for over a minute, is logged.
  void raise(const std::string& command, Alert alert);

 private:
  const std::string state_dir_;
  std::stop_source stop_;
  WorkerPool runner_;
};

}  // namespace strewfs
