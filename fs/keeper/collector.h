#pragma once

#include <set>

#include "fs/keeper/backoff.h"
#include "fs/keeper/workshop.h"

namespace strewfs {

// Deletes packs that no file uses, in two steps: it releases their fragments in the catalog, and
// then deletes those from the backends.
//
// Before each step, a stored record must show the pack as unused, or recovery could bring back a
// file without its data. Usually it waits until all changes are stored. While full backends hold
// those up, it goes on with the packs that earlier records already show so. For the keeper's thread
// alone.
class Collector {
 public:
  explicit Collector(Workshop& shop) : shop_(shop) {}

  // The unused packs that it may release: not those that an open view shows, nor those that
  // another machine may yet name. Of these, those unused since `seconds`; the oldest first.
  [[nodiscard]] Result<std::vector<Inventory::Fill>> candidates(std::int64_t seconds,
                                                                std::size_t limit);

  // Releases those that are still unused, and returns how many.
  [[nodiscard]] Result<std::size_t> release(const std::vector<PackId>& packs);

  // Releases those whose time in the history is over. True if there were any.
  [[nodiscard]] Result<bool> expire();

  // Deletes released fragments after their min_storage_time, and unless in a `hurry`, once
  // read-only mounts have had time to hear of it. A backend that fails holds up no other; its
  // failure is returned when nothing else is left to do. True if it has deleted some.
  [[nodiscard]] Result<bool> delete_released(bool hurry);

  [[nodiscard]] bool has_failed_lately(BackendId backend) const { return failing_.holds(backend); }

  // Gives backends that have failed another try.
  void reconsider() { failing_.reset(false); }

 private:
  // False if only earlier records can be relied on.
  [[nodiscard]] Result<bool> await_record();
  [[nodiscard]] Result<std::set<PackId>> unrecorded_moves();
  [[nodiscard]] Result<bool> may_go_unrecorded(PackId pack, const std::set<PackId>& moved);
  [[nodiscard]] Status backdate();
  [[nodiscard]] Result<std::vector<Released>> due_on(BackendId backend, bool hurry);

  Workshop& shop_;
  Backoff failing_;
  Instant next_backdating_;
};

}  // namespace strewfs
