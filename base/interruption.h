#pragma once

#include <cerrno>
#include <functional>
#include <utility>

#include "base/clock.h"
#include "base/error.h"

namespace strewfs {

// Lets a long wait learn that the program which it serves has been told to end, as by Ctrl-C.
class Interruption {
 public:
  // How often a wait should ask.
  static constexpr Duration kPollEvery{100};

  // While it lives, `check` on this thread asks `has_come`.
  explicit Interruption(std::function<bool()> has_come)
      : has_come_(std::move(has_come)), outer_(std::exchange(innermost(), this)) {}
  Interruption(const Interruption&) = delete;
  Interruption& operator=(const Interruption&) = delete;
  ~Interruption() { innermost() = outer_; }

  // EINTR once it has come. Call it only where giving up leaves nothing half done.
  [[nodiscard]] static Status check() {
    if (innermost() != nullptr && innermost()->has_come_()) return refuse(EINTR);
    return {};
  }

 private:
  static const Interruption*& innermost() {
    thread_local const Interruption* interruption = nullptr;
    return interruption;
  }

  std::function<bool()> has_come_;
  const Interruption* outer_;
};

}  // namespace strewfs
