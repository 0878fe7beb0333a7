#include "fs/cli/config/model.h"

namespace strewfs {

Target target_of(const Config& config) {
  return {.unavailability = config.target_unavailability,
          .survive = config.survive,
          .survive_loss_of = config.survive_loss_of,
          .code = config.named_code,
          .optimize = config.optimize_speed ? Target::Optimize::speed : Target::Optimize::cost,
          .max_yearly_loss = config.max_yearly_loss,
          .survive_is_default = config.survive_is_default};
}

Topology topology_of(const Config& config) {
  // Finding, reading and rebuilding a backend's fragments, once it is given up.
  constexpr double kRebuildingSeconds = 24 * 3600;
  Topology topology{{}, config.domain_unavailability, config.failures};
  topology.failures.mending_seconds = seconds_in(config.repair_after) + kRebuildingSeconds;
  for (const BackendConfig& backend : config.backends) {
    topology.nodes.push_back({.name = backend.name,
                              .unavailability = backend.unavailability,
                              .domains = backend.domains,
                              .failures = backend.failures,
                              .free_bytes = backend.capacity,
                              .storage_cost = backend.storage_cost});
    if (backend.download_limit) {
      topology.nodes.back().seconds_per_byte = 1 / static_cast<double>(*backend.download_limit);
    }
  }
  return topology;
}

}  // namespace strewfs
