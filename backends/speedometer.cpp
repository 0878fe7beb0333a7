#include "backends/speedometer.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "base/bytes.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

// A get below this size tells the delay, and one above it the rate.
constexpr std::uint64_t kLargeGet = 64 * kKiB;

// Behind more than this, a small get tells only how long the queue is.
constexpr std::uint64_t kLightLoad = 256 * kKiB;

}  // namespace

Speedometer::Timing::Timing(std::shared_ptr<Speedometer> meter, std::uint64_t bytes, Instant now)
    : meter_(std::move(meter)), bytes_(bytes), asked_(now) {
  const std::scoped_lock lock(meter_->mutex_);
  load_ = meter_->speed_.backlog += bytes;
  if (bytes >= kLargeGet) meter_->transfers_.insert(asked_);
}

void Speedometer::Timing::end(bool arrived, Instant now) {
  if (ended_.exchange(true)) return;
  const std::scoped_lock lock(meter_->mutex_);
  Speed& speed = meter_->speed_;
  const bool telling = arrived || overdue_;
  if (bytes_ >= kLargeGet) {
    // How much longer a cancelled one would have taken is unknown; doubling soon finds it.
    if (telling) meter_->add_transfer(bytes_, arrived ? 1 : 2, now);
    meter_->transfers_.erase(meter_->transfers_.find(asked_));
  } else if (telling && std::max(load_, speed.backlog) <= kLightLoad) {
    const double taken = seconds_in(now - asked_);
    const double transfer = static_cast<double>(bytes_) * speed.seconds_per_byte.value_or(0);
    meter_->add_delay(std::max(taken - transfer, taken / 2), now);
  }
  speed.backlog -= bytes_;
}

Speed Speedometer::speed() const {
  const std::scoped_lock lock(mutex_);
  return speed_;
}

void Speedometer::add_delay(double seconds, Instant now) {
  constexpr std::size_t kMostSamples = 64;
  constexpr std::size_t kFewestSamples = 8;
  if (++samples_taken_ == 2) samples_.clear();  // The first paid for a connection.
  samples_.push_back({seconds, now});
  while (samples_.size() > kMostSamples ||
         (samples_.size() > kFewestSamples && now - samples_.front().taken > 30s)) {
    samples_.pop_front();
  }
  if (samples_.size() == kMostSamples && now - sorted_ < 10ms) return;
  sorted_ = now;

  std::vector<double> sorted(samples_.size());
  std::ranges::transform(samples_, sorted.begin(), &Sample::seconds);
  std::ranges::sort(sorted);
  for (std::size_t index = 0; index < Speed::kQuantiles; ++index) {
    speed_.delays[index] = sorted[((2 * index) + 1) * sorted.size() / (2 * Speed::kQuantiles)];
  }
  speed_.samples = sorted.size();
}

// Gets share the line, so what counts is how long it has been busy since the last one ended.
void Speedometer::add_transfer(std::uint64_t bytes, double weight, Instant now) {
  constexpr double kHalfLifeBytes = 8 * kMiB;
  constexpr double kHalfLifeSeconds = 1;
  const double waited = seconds_in(now - *transfers_.begin());
  const double flowing = std::max(waited - speed_.median_delay(), waited / 10);
  const double busy = std::clamp(seconds_in(now - speed_.rate_measured), 0.0, flowing);
  const double kept =
      std::exp2(-(static_cast<double>(bytes) / kHalfLifeBytes) - (busy / kHalfLifeSeconds));
  busy_seconds_ = (kept * busy_seconds_) + (weight * busy);
  busy_bytes_ = (kept * busy_bytes_) + static_cast<double>(bytes);
  speed_.seconds_per_byte = busy_seconds_ / busy_bytes_;
  speed_.rate_measured = now;
}

}  // namespace strewfs
