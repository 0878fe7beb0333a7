#pragma once

#include <cmath>
#include <numeric>

#include "availability/topology.h"
#include "tests/support/random.h"

namespace strewfs::test {

using Nodes = std::vector<std::size_t>;

inline Nodes first_nodes(std::size_t count) {
  Nodes nodes(count);
  std::iota(nodes.begin(), nodes.end(), 0);
  return nodes;
}

inline Topology alike(std::size_t count, double unavailability = 0.01) {
  Topology topology;
  for (std::size_t node = 0; node < count; ++node) {
    topology.nodes.push_back({fmt::format("b{}", node), unavailability});
  }
  return topology;
}

// Unlike nodes in sites and systems that cross each other.
inline Topology unlike(Random& random, std::size_t count) {
  const auto chance = [&] {
    return std::pow(0.1, static_cast<double>(random.between(70, 400)) / 100);
  };
  Topology topology = alike(count);
  const bool priced = random.one_in(2);
  for (Node& node : topology.nodes) {
    node.unavailability = chance();
    node.storage_cost = priced ? static_cast<double>(random.between(1, 9)) : 0;
    for (const char* kind : {"site", "system"}) {
      node.domains[kind] = std::to_string(random.below(3));
      if (random.one_in(2))
        topology.domain_unavailability[kind][node.domains[kind]] = chance() / 10;
    }
  }
  return topology;
}

inline bool is_within(double value, double wanted, double share) {
  return std::abs(value - wanted) <= share * wanted;
}

}  // namespace strewfs::test
