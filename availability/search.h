#pragma once

#include <optional>

#include "availability/assessor.h"

namespace strewfs {

inline constexpr int kWidestAuto = 16;

// What the search for a layout may choose from, and must reach.
struct Quest {
  std::vector<std::size_t> nodes;
  std::optional<CodeSpec> code;
  double budget = 0;  // The unavailability that the data may have.
};

// The cheapest layout within the budget that honours `survive` and `survive_loss_of`; of equals,
// the one that failures destroy least often, and then the fastest. With Optimize::speed, the
// fastest. Where the budget is out of reach, the cheapest within a tenth of the best. Nothing if no
// layout is safe. It tries every set of up to ten nodes, and promising ones of more.
std::optional<Layout> find_layout(Assessor& assessor, const Quest& quest);

}  // namespace strewfs
