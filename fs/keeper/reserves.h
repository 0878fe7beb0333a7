#pragma once

#include <map>

#include "fs/keeper/workshop.h"

namespace strewfs {

// Keeps a reserve on each of the catalog's replicas (see backends/reserve.h), and lets it grow with
// the catalog. For the keeper's thread alone.
class Reserves {
 public:
  explicit Reserves(Workshop& shop) : shop_(shop) {}

  // Fills those that need it and have room. A backend that refuses is tried again later, or with
  // `hurry` now; status shows its refusal.
  [[nodiscard]] Status fill(bool hurry);

 private:
  struct State {
    std::uint64_t bytes = 0;  // What it was last filled to.
    Duration delay{};
    Instant next_try;
  };

  Workshop& shop_;
  std::map<const Member*, State> states_;
};

}  // namespace strewfs
