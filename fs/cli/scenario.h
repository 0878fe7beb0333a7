#pragma once

#include <vector>

#include "availability/simulator/scenario.h"
#include "fs/cli/config/config.h"

// A config as the simulator sees it.
namespace strewfs {

[[nodiscard]] Result<simulator::Scenario> scenario_of(const Config& config);

// Those that the config names, or else the volume as it is and one change each.
std::vector<simulator::Variant> variants_of(const Config& config);

}  // namespace strewfs
