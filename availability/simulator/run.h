#pragma once

#include <array>

#include "availability/simulator/scenario.h"

namespace strewfs::simulator {

// Plays the scenario once. A file that is lost counts as such, and unless the variant is static it
// is then stored anew, as from a backup.
std::array<Period, kPeriods> play(const Scenario& scenario, const Variant& variant, int run);

}  // namespace strewfs::simulator
