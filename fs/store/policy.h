#pragma once

#include "availability/topology.h"
#include "backends/fleet.h"
#include "catalog/head.h"

namespace strewfs {

// What the config says about availability.
struct Policy {
  Target target;
  Topology declared;  // Its nodes go by name; a backend that it lacks gets the defaults.

  // With a node for each of `members`, in their order.
  [[nodiscard]] Topology topology_of(const std::vector<Member*>& members) const;

  // The replicas that the catalog should have; see replica::choose_membership.
  [[nodiscard]] Membership membership(Fleet& fleet, const Membership& current,
                                      const BackendSet& lost) const;
};

}  // namespace strewfs
