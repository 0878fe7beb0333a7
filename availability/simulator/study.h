#pragma once

#include <array>
#include <functional>
#include <span>

#include "availability/simulator/scenario.h"
#include "base/error.h"

// Many runs of several variants, and what can be said of them.
namespace strewfs::simulator {

// A mean over the runs, and its 95% confidence interval.
struct Estimate {
  double mean = 0;
  double low = 0;
  double high = 0;
};

struct Figures {
  Estimate lost_files;  // A year, as is `repair_bytes`.
  Estimate unavailability;
  Estimate data_unavailability;
  Estimate repair_bytes;
  Estimate overhead;
  Estimate believed_losses_per_year;
};

struct Outcome {
  std::string name;
  CodeSpec code;                    // At the start.
  double model_unavailability = 0;  // What the formulas give for that layout, left as it is.
  Figures whole;
  std::array<Figures, kPeriods> periods;
};

// Changes, times the files that each is checked against.
inline constexpr double kMostSteps = 1e11;

// The result depends on the seed, and not on `threads`. `progress` gets the share that is done, on
// one thread at a time. Fault::invalid, at once, past kMostSteps or if the files do not fit.
[[nodiscard]] Result<std::vector<Outcome>> study(const Scenario& scenario,
                                                 std::span<const Variant> variants,
                                                 unsigned threads,
                                                 const std::function<void(double)>& progress = {});

}  // namespace strewfs::simulator
