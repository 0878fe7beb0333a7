#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <deque>
#include <memory>
#include <mutex>
#include <optional>
#include <set>

#include "base/clock.h"

namespace strewfs {

// How a backend has lately served gets: one takes a delay, and then its bytes and the backlog pass
// over a line that all share.
struct Speed {
  static constexpr std::size_t kQuantiles = 16;

  std::size_t samples = 0;                  // Behind `delays`.
  std::array<double, kQuantiles> delays{};  // Equally likely, ascending, in seconds.
  std::optional<double> seconds_per_byte;
  Instant rate_measured;
  std::uint64_t backlog = 0;  // Bytes that are asked for and have not arrived.

  [[nodiscard]] double median_delay() const { return delays[(kQuantiles - 1) / 2]; }

  // Nine gets in ten wait no longer.
  [[nodiscard]] double high_delay() const { return delays[(kQuantiles * 9 / 10)]; }
};

// Learns one backend's Speed from real traffic. Safe to call from many threads.
class Speedometer {
 public:
  // One get, from when it is asked for until this is destroyed or it has `arrived`.
  class Timing {
   public:
    Timing(std::shared_ptr<Speedometer> meter, std::uint64_t bytes,
           Instant now = SteadyClock::now());
    Timing(const Timing&) = delete;
    Timing& operator=(const Timing&) = delete;
    ~Timing() { end(false, SteadyClock::now()); }

    void arrived(Instant now = SteadyClock::now()) { end(true, now); }

    // Should it be cancelled now, the time that it has taken still counts against the backend.
    void mark_overdue() { overdue_ = true; }

    [[nodiscard]] Instant asked() const { return asked_; }

    // The backlog when it was asked for, with its own bytes.
    [[nodiscard]] std::uint64_t load() const { return load_; }

   private:
    void end(bool arrived, Instant now);

    const std::shared_ptr<Speedometer> meter_;
    const std::uint64_t bytes_;
    const Instant asked_;
    std::uint64_t load_ = 0;
    std::atomic<bool> overdue_ = false;
    std::atomic<bool> ended_ = false;
  };

  [[nodiscard]] Speed speed() const;

 private:
  struct Sample {
    double seconds = 0;
    Instant taken;
  };

  void add_delay(double seconds, Instant now);
  void add_transfer(std::uint64_t bytes, double weight, Instant now);

  mutable std::mutex mutex_;
  Speed speed_;
  std::deque<Sample> samples_;
  std::uint64_t samples_taken_ = 0;
  Instant sorted_;
  std::multiset<Instant> transfers_;  // When each large get under way was asked for.
  double busy_seconds_ = 0;           // With `busy_bytes_`, sums in which the past fades.
  double busy_bytes_ = 0;
};

}  // namespace strewfs
