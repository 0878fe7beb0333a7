#pragma once

#include "fs/keeper/collector.h"
#include "fs/keeper/compactor.h"
#include "fs/keeper/reserves.h"

namespace strewfs {

// Frees space for a write that would otherwise fail.
//
// First it hurries what is due anyway. Then it gives up history: the oldest first, little more than
// the write needs, and none at all unless that would let the write through. For the keeper's thread
// alone.
class Reclaimer {
 public:
  Reclaimer(Workshop& shop, Collector& collector, Compactor& compactor, Reserves& reserves)
      : shop_(shop), collector_(collector), compactor_(compactor), reserves_(reserves) {}

  // True once nothing is held up for want of space, and `bytes` more would fit.
  [[nodiscard]] Result<bool> make_room(std::uint64_t bytes);

  // Frees all that the workshop's waivers allow.
  [[nodiscard]] Status free_all();

 private:
  // What would have to go.
  struct Plan {
    std::vector<Inventory::Fill> packs;
    bool trims_log = false;
  };

  // Whether giving up history has helped shows in these.
  struct Level {
    std::uint64_t room = 0;
    std::uint64_t uploads = 0;
    bool is_blocked = false;
    // Where backends report no size, a reserve that is stored again may be the only sign.
    std::ptrdiff_t spent_reserves = 0;

    [[nodiscard]] bool is_above(const Level& before) const {
      return room > before.room || uploads > before.uploads || (before.is_blocked && !is_blocked) ||
             spent_reserves < before.spent_reserves;
    }
  };

  struct Pause {
    Duration length{};
    Instant until;
    Level level;
    std::uint64_t dead_bytes = 0;
  };

  class Need;

  [[nodiscard]] Level level() const;
  [[nodiscard]] bool has_room(std::uint64_t bytes) const;
  [[nodiscard]] Status retry_blocked();
  [[nodiscard]] Result<bool> delete_due();
  [[nodiscard]] Result<std::vector<Inventory::Fill>> candidates();
  [[nodiscard]] Result<Plan> plan(std::uint64_t bytes);
  [[nodiscard]] Result<bool> give_up_history(std::uint64_t bytes);
  [[nodiscard]] Result<std::uint64_t> drop(const std::vector<Inventory::Fill>& packs);
  [[nodiscard]] Status trim_log(bool whole);
  [[nodiscard]] Status check_not_paused();
  [[nodiscard]] std::uint64_t step() const;
  void report(std::uint64_t dropped);  // Zero stands for the log.

  Workshop& shop_;
  Collector& collector_;
  Compactor& compactor_;
  Reserves& reserves_;
  Pause pause_;
  std::uint64_t dropped_bytes_ = 0;
  Instant next_warning_;
  Instant next_alert_;
};

}  // namespace strewfs
