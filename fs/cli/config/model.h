#pragma once

#include "availability/topology.h"
#include "fs/cli/config/config.h"

// A config as the availability models see it.
namespace strewfs {

Target target_of(const Config& config);

// With empty backends, each as large as its `capacity`.
Topology topology_of(const Config& config);

}  // namespace strewfs
