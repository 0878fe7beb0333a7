#pragma once

#include <fuse_lowlevel.h>

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <mutex>

#include "base/clock.h"
#include "base/error.h"
#include "base/worker_pool.h"

namespace strewfs {

// Takes the kernel's requests and has them served, on as many threads as are waiting.
//
// Waking a thread costs more than most requests do. So one thread listens, serves what it gets, and
// looks for the next for a moment before it sleeps. Another takes its place when a request is
// likely to take long, or has taken a millisecond.
class RequestLoop {
 public:
  explicit RequestLoop(fuse_session* session);

  // Returns when the volume is unmounted or `end` was called. Destroying it then waits for the
  // requests under way.
  [[nodiscard]] Status run();

  // For good, as a process serves one mount. Safe in a signal handler.
  static void end();
  [[nodiscard]] static bool is_ending();

 private:
  void summon_listener();
  void listen();

  // False at the end.
  [[nodiscard]] bool receive(fuse_buf& request);
  [[nodiscard]] bool wants_relief(const fuse_buf& request);
  [[nodiscard]] bool has_request() const;
  void finish(int error);

  fuse_session* const session_;

  std::atomic<bool> has_listener_ = false;
  std::atomic<bool> is_dormant_ = false;  // `run` is not watching the clock.
  std::atomic<std::uint64_t> received_ = 0;
  std::atomic<Instant> crowded_{};  // When a request last had to wait for a thread.
  bool is_brisk_ = false;           // The last request came at once. Only the listener touches it.

  std::mutex mutex_;
  std::condition_variable roused_;
  std::atomic<bool> is_over_ = false;
  int error_ = 0;

  WorkerPool threads_;
};

}  // namespace strewfs
