#pragma once

#include <optional>
#include <string>
#include <vector>

// The three ways in which backends fail, after Cabral: alone, by a shared attribute, and in bursts.
namespace strewfs {

inline constexpr double kSecondsInYear = 365.0 * 24 * 3600;

// What a failure does to a backend.
struct Effect {
  double chance = 1;  // Among the effects of one failure; what they leave to one is no harm.
  bool loses_data = true;
  bool together = false;               // All that it strikes return at the same moment.
  std::optional<double> mean_seconds;  // Until the backend returns; nothing if it never does.

  bool operator==(const Effect&) const = default;
};

// Failures of one backend alone. Its share of time in outages is its unavailability.
struct NodeFailures {
  double outage_seconds = 4 * 3600;  // The mean.
  double losses_per_year = 0.02;
  double weibull_shape = 1;  // Of the time between losses; one is exponential.
  std::optional<double> replaced_in_seconds = 7 * 24 * 3600;  // By a blank one; nothing for never.

  bool operator==(const NodeFailures&) const = default;
};

// Strikes a whole domain; each member then draws one of the effects.
struct Threat {
  std::string name;
  std::string kind;
  std::string domain;  // Empty for each domain of that kind by itself.
  double per_year = 0;
  std::vector<Effect> effects;

  bool operator==(const Threat&) const = default;
};

// Events with random victims. One has s of them with chance (1 - growth) * growth^(s - 1).
struct Bursts {
  double per_year = 0;
  double growth = 0.4;
  Effect effect;

  bool operator==(const Bursts&) const = default;
};

struct FailureModel {
  std::vector<Threat> threats;
  Bursts bursts;
  double mending_seconds = 24 * 3600;  // From a loss until its fragments are rebuilt.

  bool operator==(const FailureModel&) const = default;
};

}  // namespace strewfs
