#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "availability/topology.h"
#include "base/clock.h"

namespace strewfs {

// One way of running the volume, for `simulate` to compare. What is not given is as configured.
struct VariantConfig {
  std::string name;
  std::optional<std::optional<CodeSpec>> code;  // The inner nothing is "auto".
  bool copies_only = false;
  std::optional<int> survive;
  std::optional<double> unavailability;
  std::optional<double> max_yearly_loss;
  Target::Measure measure = Target::Measure::tbdf;
  bool checked = true;
  bool introspection = true;
  std::optional<Duration> learn_over;
  std::optional<double> assumed_losses_per_year;
  int managers = 1;
  double overlooked = 0;
  std::optional<Duration> check_every;
};

// The table [simulation].
struct SimulationConfig {
  Duration length = std::chrono::days(3650);
  int runs = 10;
  int seed = 1;
  int files = 16;
  std::uint64_t file_size = 1'000'000'000;
  int each_backend_times = 1;
  int catalogs = 0;  // On machines of their own; with none, it is on the backends.
  double catalog_unavailability = 0;
  double entry_missing = 0;
  Duration catalog_lag = std::chrono::seconds(5);
  std::vector<VariantConfig> variants;
};

}  // namespace strewfs
