#pragma once

#include <algorithm>

// Learning from what was seen.
namespace strewfs {

// A rate or a share, after watching for `watched` with a prior that is worth `prior_worth` of it.
constexpr double corrected(double prior, double observed, double watched, double prior_worth) {
  const double weight = watched > 0 ? watched / (watched + prior_worth) : 0;
  return (weight * observed) + ((1 - weight) * prior);
}

// Losses of data are so rare that their prior is worth this many times as much watching.
inline constexpr double kLossesTakeLonger = 120;

// When to check next: later after three quiet checks, and sooner after one that found work.
class CheckPace {
 public:
  CheckPace(double least_seconds, double most_seconds)
      : least_(least_seconds), most_(most_seconds), seconds_(least_seconds) {}

  // The seconds until the next.
  double after(bool found_work) {
    constexpr int kQuietChecks = 3;
    quiet_ = found_work ? 0 : quiet_ + 1;
    if (found_work) seconds_ = std::max(least_, seconds_ / 4);
    if (quiet_ == kQuietChecks) {
      quiet_ = 0;
      seconds_ = std::min(most_, seconds_ * 2);
    }
    return seconds_;
  }

 private:
  double least_;
  double most_;
  double seconds_;
  int quiet_ = 0;
};

}  // namespace strewfs
