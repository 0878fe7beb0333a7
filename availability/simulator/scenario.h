#pragma once

#include <optional>
#include <string>
#include <vector>

#include "availability/models.h"
#include "availability/strategy.h"

namespace strewfs::simulator {

// A volume, and what befalls it.
struct Scenario {
  Topology topology;               // The truth; `free_bytes` is a node's capacity.
  std::vector<double> link_rates;  // For each node, in bytes a second.
  double years = 10;
  int runs = 10;
  std::uint64_t seed = 1;
  std::size_t files = 16;
  std::uint64_t file_bytes = 1'000'000'000;

  // With these the catalog is on machines of its own, as in the papers; otherwise on the backends.
  std::optional<ReplicaModel> catalogs;
  double catalog_lag_seconds = 0;  // Until a copy that has returned is current.
};

// One way of running it.
struct Variant {
  std::string name;
  Target target;
  double repair_after_seconds = 1800;
  bool checked = true;  // Otherwise files are placed once, and left to their fate.
  std::optional<double> learn_over_seconds;       // Nothing for no introspection.
  std::optional<double> assumed_losses_per_year;  // What is believed at first, if not the truth.
  int managers = 1;                               // They decide at the same moment, each by itself.
  double overlooked = 0;                          // The chance that one misses a fragment.
  std::optional<double> check_seconds;            // Nothing to look a minute after each change.
};

inline constexpr std::size_t kPeriods = 20;

// What one run has measured in one of its equal periods.
struct Period {
  double lost_files = 0;
  double unavailability = 0;  // Over files and time.
  double data_unavailability = 0;
  double repair_bytes = 0;
  double overhead = 0;                  // Bytes that truly exist, for each byte of a file.
  double believed_losses_per_year = 0;  // Of the mean node.
};

}  // namespace strewfs::simulator
