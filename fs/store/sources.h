#pragma once

#include <vector>

#include "availability/read_plan.h"
#include "backends/fleet.h"
#include "catalog/rows.h"
#include "fs/store/range_cells.h"

namespace strewfs {

// The backends that hold a pack's columns, and what to expect of each. For one thread at a time.
class Sources {
 public:
  // No get counts as overdue before `least_patience`.
  Sources(Fleet& fleet, const Pack& pack, Duration least_patience);

  // Null if it is not in the config.
  [[nodiscard]] Member* member(int column) const { return members_[column]; }

  // Those that are offline, or silent for longer than a get should take, right now.
  [[nodiscard]] ColumnSet suspect() const;

  [[nodiscard]] ReadPlan plan(const RangeCells& cells, int k, ColumnSet avoided);

  // When a get that has not arrived is worth a hedge. That moves on while its backend makes
  // progress.
  [[nodiscard]] Instant overdue_at(int column, const Speedometer::Timing& get) const;

  // How many bytes must be on their way to keep all the lines busy.
  [[nodiscard]] std::uint64_t bytes_in_flight() const;

 private:
  std::vector<Member*> members_;
  std::vector<ReadSource> sources_;
  std::vector<double> patience_;  // In seconds, for a get without bytes.
};

}  // namespace strewfs
