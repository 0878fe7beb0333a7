#pragma once

#include "fs/keeper/workshop.h"

namespace strewfs {

// Compares what a backend lists with the catalog: after a crash, an outage or a failed put, and
// once a month. Fragments that it lacks are queued for repair, and orphans are released. For the
// keeper's thread alone.
class Sweeper {
 public:
  explicit Sweeper(Workshop& shop) : shop_(shop) {}

  // True if it has looked at a backend.
  [[nodiscard]] Result<bool> work();

  // Makes every backend due.
  void start_over();
  void stop_resting() { resting_until_.clear(); }

  // Puts into the open batch that for a month no orphan from before `epoch` may go. A machine that
  // was taken over may still need them, to rescue the files that it never shipped.
  [[nodiscard]] static Status spare_orphans(Catalog& catalog, std::uint64_t epoch);

 private:
  [[nodiscard]] Status sweep(Member& member);
  [[nodiscard]] Status sweep_folder(Member& member, PackId folder);
  [[nodiscard]] Status release_orphans(const Member& member, const std::vector<Listed>& strangers);
  [[nodiscard]] Result<bool> is_session_spared(std::uint64_t session);

  Workshop& shop_;
  std::map<BackendId, PackId> cursors_;  // The next folder, where a sweep is under way.
  std::map<BackendId, Instant> resting_until_;
};

}  // namespace strewfs
