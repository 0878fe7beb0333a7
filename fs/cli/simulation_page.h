#pragma once

#include <span>
#include <string>
#include <vector>

#include "availability/simulator/study.h"

namespace strewfs {

// A web page that needs nothing else: `table`, whose first row is its heading, and a plot over time
// for each figure.
std::string simulation_page(const std::string& title, const std::string& about, double years,
                            const std::vector<std::vector<std::string>>& table,
                            std::span<const simulator::Outcome> outcomes);

}  // namespace strewfs
