#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <vector>

#include "catalog/rows.h"
#include "catalog/sqlite.h"

namespace strewfs {

// The packs that have one code and one target, on one set of backends.
struct PlacementUsage {
  std::uint64_t id = 0;
  CodeSpec code;
  std::vector<BackendId> backends;  // Sorted.
  PackTarget target;
  std::uint64_t packs = 0;
  std::uint64_t packed_bytes = 0;
  std::uint64_t live_bytes = 0;      // The part of `packed_bytes` that files still use.
  std::uint64_t unused_bytes = 0;    // The part in packs that no file uses.
  std::uint64_t fragment_bytes = 0;  // On each of the backends.

  static auto fields(auto& self) {
    return std::tie(self.id, self.code, self.backends, self.target, self.packs, self.packed_bytes,
                    self.live_bytes, self.unused_bytes, self.fragment_bytes);
  }
};

struct Usage {
  std::uint64_t inodes = 0;
  std::vector<PlacementUsage> placements;

  [[nodiscard]] std::uint64_t live_bytes() const;
  [[nodiscard]] std::uint64_t dead_bytes() const;
  [[nodiscard]] std::uint64_t unused_bytes() const;  // The dead bytes in packs that no file uses.
  [[nodiscard]] std::map<BackendId, std::uint64_t> stored_bytes() const;
};

// Keeps the local totals in step with one transaction's changes. Every replica works them out for
// itself. A pack's live bytes are zero exactly when no extent names it.
class Accounts {
 public:
  [[nodiscard]] static Result<Usage> read(sql::Connection& database);

  // Dates to `seconds` each pack whose use changed later than that, as it seems to have after the
  // clock is set back. Call it inside a transaction.
  [[nodiscard]] static Status backdate(sql::Connection& database, std::int64_t seconds);

  void replace(const std::optional<Inode>& before, const std::optional<Inode>& after);
  void replace(const std::optional<Extent>& before, const std::optional<Extent>& after);
  void replace(const std::optional<Pack>& before, const std::optional<Pack>& after);

  // Adds each pack that `replace` has been told of.
  void add_packs_to(std::vector<PackId>& packs) const {
    for (const auto& [id, change] : packs_) packs.push_back(id);
  }

  // Call it last, when the rows themselves are written.
  [[nodiscard]] Status settle(sql::Connection& database) const;

 private:
  struct PackChange {
    std::int64_t referenced = 0;
    bool replaced = false;
    std::optional<Pack> before;
  };

  std::int64_t inodes_ = 0;
  std::map<PackId, PackChange> packs_;
};

}  // namespace strewfs
