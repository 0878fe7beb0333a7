#pragma once

#include <string>

#include "availability/planner.h"

// The planner's findings in words.
namespace strewfs {

// "99.9%", "99.99985%": the nines and two more digits, rounded down.
std::string format_availability(double unavailability);

// Why a target is out of reach, the best that can be had, and what would fix it; empty if it is
// met.
std::string explain_shortfall(Planner& planner, const Planner::Wish& wish);

}  // namespace strewfs
