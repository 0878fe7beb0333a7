#pragma once

#include <cstddef>
#include <optional>
#include <span>

#include "availability/topology.h"

// The chance that data cannot be read. Pure functions, which return unavailability.
namespace strewfs {

// Fewer than k of these backends are up. One is up when it is itself and so is each of its domains,
// all independently; domains may overlap in any way. Exact, or too high where dozens of domains
// cross.
double unavailability_of(const Topology& topology, int k, std::span<const std::size_t> nodes);

// For each count from zero to all of them, the chance that exactly so many are up; likewise.
std::vector<double> chances_of_up(const Topology& topology, std::span<const std::size_t> nodes);

// Either of two independent things is down. For things that share backends it is an upper bound.
constexpr double either_down(double first, double second) {
  return first + second - (first * second);
}

// Copies behind catalogs, all alike and independent, after Schintke and Reinefeld.
struct ReplicaModel {
  double replica_down = 0;
  double catalog_down = 0;
  double entry_missing = 0;  // That a catalog does not list a replica.
  int catalogs = 1;

  // For one who has `seen` replicas in a catalog.
  [[nodiscard]] double local_view(int seen) const;

  // For all who may look for any of them.
  [[nodiscard]] double global_view(int replicas) const;

  // The fewest replicas whose global view meets the target; nothing if no number does.
  [[nodiscard]] std::optional<int> replicas_needed(double target) const;
};

// The fewest copies that meet the target when a copy is found only with chance `accuracy`, after
// Ranganathan, Iamnitchi and Foster; nothing if no number does.
std::optional<int> copies_needed(double copy_down, double accuracy, double target);

}  // namespace strewfs
