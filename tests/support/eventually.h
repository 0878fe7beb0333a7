#pragma once

#include <functional>
#include <thread>

#include "base/clock.h"

namespace strewfs::test {

// Waits for background work. False if `holds` still does not after far longer than any takes.
[[nodiscard]] inline bool eventually(const std::function<bool()>& holds) {
  const Instant deadline = SteadyClock::now() + std::chrono::minutes(2);
  while (!holds()) {
    if (SteadyClock::now() > deadline) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
  return true;
}

}  // namespace strewfs::test
