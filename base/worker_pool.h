#pragma once

#include <cstddef>
#include <functional>
#include <memory>

#include "base/clock.h"

namespace strewfs {

// Runs tasks in order of arrival on threads that start when they are needed.
// Safe to call from many threads.
class WorkerPool {
 public:
  struct Limits {
    std::size_t threads = 1;
    std::size_t queued = 1024;
    // How long the destructor waits for running tasks. With a limit, tasks must own all that they
    // touch, since one that is stuck on a dead disk is left behind.
    Duration patience = std::chrono::years(1);
  };

  explicit WorkerPool(Limits limits);
  WorkerPool(const WorkerPool&) = delete;
  WorkerPool& operator=(const WorkerPool&) = delete;

  // Drops the tasks that have not started.
  ~WorkerPool();

  // False, and the task is dropped, if the queue is full.
  [[nodiscard]] bool submit(std::function<void()> task);

 private:
  struct State;
  static void work(const std::shared_ptr<State>& state);

  Limits limits_;
  std::shared_ptr<State> state_;
};

}  // namespace strewfs
