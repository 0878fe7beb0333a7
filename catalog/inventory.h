#pragma once

#include <vector>

#include "catalog/rows.h"
#include "catalog/sqlite.h"

namespace strewfs {

// The keeper's questions about committed rows. An index answers each, so none takes longer in a
// larger volume. Lists come in key order, after the key given. For one thread at a time.
class Inventory {
 public:
  struct Fill {
    PackId pack = 0;
    std::uint64_t referenced = 0;
    std::uint64_t size = 0;
    std::int64_t changed = INT64_MIN;  // When its use last changed, by this machine's clock.

    static auto fields(auto& self) {
      return std::tie(self.pack, self.referenced, self.size, self.changed);
    }
  };

  struct Damage {
    std::uint64_t packs = 0;
    std::uint64_t live_bytes = 0;

    static auto fields(auto& self) { return std::tie(self.packs, self.live_bytes); }
  };

  explicit Inventory(sql::Connection database) : database_(std::move(database)) {}

  [[nodiscard]] sql::Connection& database() { return database_; }

  [[nodiscard]] Result<std::vector<Pack>> packs(PackId after, std::size_t limit);
  [[nodiscard]] Result<PackId> last_pack();
  [[nodiscard]] Result<std::vector<Fill>> packs_placed(std::uint64_t placement, PackId after,
                                                       std::size_t limit);

  // Those that no file has used since `seconds`, by this machine's clock; the oldest first.
  [[nodiscard]] Result<std::vector<Fill>> dead_packs(std::int64_t seconds, const Fill& after,
                                                     std::size_t limit);
  [[nodiscard]] Result<bool> is_dead(PackId pack);

  // Those under nine tenths full, the emptiest first.
  [[nodiscard]] Result<std::vector<Fill>> sparse_packs(std::size_t limit);

  // Those in use, of 256 KiB or less.
  [[nodiscard]] Result<std::vector<Fill>> tiny_packs(std::size_t limit);

  [[nodiscard]] Result<std::vector<Extent>> extents_in(PackId pack, const Extent::Key& after,
                                                       std::size_t limit);
  [[nodiscard]] Result<std::vector<PackId>> packs_of(InodeId file);

  // Nothing if no file uses the pack.
  [[nodiscard]] Result<std::optional<PackTarget>> target_for(PackId pack);

  [[nodiscard]] Result<std::vector<Chore>> chores(Chore::Kind kind, std::uint64_t after,
                                                  std::size_t limit);

  // Those that wait for repair; it counts no further than `limit`.
  [[nodiscard]] Result<Damage> damaged(std::size_t limit);

  // The lowest backend above `after` that has released fragments.
  [[nodiscard]] Result<std::optional<BackendId>> next_with_released(BackendId after);

  // Those stored by `stored` and released by `released`.
  [[nodiscard]] Result<std::vector<Released>> released(BackendId backend, std::int64_t stored,
                                                       std::int64_t released, std::size_t limit);

  // Those that were stored or released after `seconds`. It reads all released rows.
  [[nodiscard]] Result<std::vector<Released>> released_after(std::int64_t seconds,
                                                             std::size_t limit);
  [[nodiscard]] Result<bool> has_released(BackendId backend);

  // The notes whose names begin with `prefix`.
  [[nodiscard]] Result<std::vector<Note>> notes(const std::string& prefix);

  // The bytes of files that are deleted but still open.
  [[nodiscard]] Result<std::uint64_t> unlinked_bytes();

 private:
  sql::Connection database_;
};

}  // namespace strewfs
