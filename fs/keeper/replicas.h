#pragma once

#include <functional>

#include "availability/strategy.h"
#include "fs/keeper/workshop.h"

namespace strewfs {

// Keeps the catalog on backends that are there to stay, and its history within keep_history. For
// the keeper's thread alone.
class Replicas {
 public:
  Replicas(Workshop& shop, std::function<NodeView(const Member&)> view_of)
      : shop_(shop), view_of_(std::move(view_of)) {}

  // Puts others in the place of replicas that are lost or draining. True if it has.
  [[nodiscard]] Result<bool> renew();

  // Now and then, deletes old records and snapshots, and the log on backends that are draining.
  [[nodiscard]] Result<bool> tidy();

  void reconsider() { next_renewal_ = next_tidying_ = {}; }

 private:
  Workshop& shop_;
  const std::function<NodeView(const Member&)> view_of_;
  std::tuple<Membership, BackendSet, std::vector<Member*>, std::shared_ptr<const Policy>> settled_;
  bool has_removed_unfinished_ = false;
  Instant next_renewal_;
  Instant next_tidying_ = SteadyClock::now() + std::chrono::minutes(1);
  std::optional<std::uint64_t> snapshot_;  // The newest at the last tidying.
};

}  // namespace strewfs
