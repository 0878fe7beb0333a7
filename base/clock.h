#pragma once

#include <chrono>
#include <compare>
#include <cstdint>
#include <ctime>

namespace strewfs {

// Waits and ages use the steady clock; the calendar may jump by years.
using SteadyClock = std::chrono::steady_clock;
using Instant = SteadyClock::time_point;
using Duration = std::chrono::milliseconds;

inline double seconds_in(Instant::duration duration) {
  return std::chrono::duration<double>(duration).count();
}

// Calendar time since 1970, over the whole range that the kernel can pass.
struct Timestamp {
  std::int64_t seconds = 0;
  std::uint32_t nanoseconds = 0;

  auto operator<=>(const Timestamp&) const = default;

  static Timestamp now() {
    timespec time{};
    clock_gettime(CLOCK_REALTIME, &time);
    return {time.tv_sec, static_cast<std::uint32_t>(time.tv_nsec)};
  }
};

}  // namespace strewfs
