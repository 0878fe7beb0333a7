#pragma once

#include <optional>
#include <string>
#include <vector>

#include "availability/planner.h"

// What a person needs to know of a plan before buying storage.
namespace strewfs {

struct Choice {
  Layout layout;
  double data_unavailability = 0;
  double unavailability = 0;  // With the catalog.
  double yearly_loss = 0;
  double price = 0;  // Of a terabyte for a month.

  [[nodiscard]] double overhead() const {
    return static_cast<double>(layout.code.n) / layout.code.k;
  }
};

// Any so many backends, or any one domain of one of these kinds.
struct Tolerance {
  int backends = 0;
  std::vector<std::string> kinds;
};

struct Appraisal {
  Choice chosen;
  std::optional<Choice> cheaper;  // With one parity less, or one more, whatever the target says.
  std::optional<Choice> safer;
  std::vector<std::size_t> catalog;
  double catalog_unavailability = 0;
  std::string shortfall;                      // Empty if the target is met.
  std::optional<int> plain_copies;            // That would be as available, on backends like these.
  std::optional<std::uint64_t> usable_bytes;  // Nothing unless every backend's space is known.
  Tolerance survives;
  Tolerance writes_through;
};

// Of the volume's own target. Nothing if no layout is safe.
std::optional<Appraisal> appraise(Planner& planner);

}  // namespace strewfs
