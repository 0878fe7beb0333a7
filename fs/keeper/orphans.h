#pragma once

#include "fs/keeper/workshop.h"

// What becomes of fragments on a backend that the catalog does not name.
//
// Those that this machine is known to have failed to upload are deleted at once. Any other may be
// real data: of a machine that was taken over and has yet to rescue its files, or of a history that
// was lost in a restore. Such unknown objects are reported, and kept for 30 days.
namespace strewfs {

inline constexpr Duration kKeepUnknownFor = std::chrono::days(30);

// The unknown objects in one folder of one backend. Each of these is a note in the catalog.
struct UnknownObjects {
  BackendId backend = 0;
  PackId folder = 0;
  std::int64_t since = 0;  // It starts again whenever the names change.
  std::uint64_t count = 0;
  std::uint64_t bytes = 0;
  Digest names{};

  [[nodiscard]] Note note() const;
  static auto fields(auto& self) {
    return std::tie(self.backend, self.folder, self.since, self.count, self.bytes, self.names);
  }
};

[[nodiscard]] Result<std::vector<UnknownObjects>> unknown_objects(Inventory& inventory);

// `unnamed` is what a folder has just listed beyond what the catalog named before that, in order.
// False if some had to be left for later, because uploads are held up.
[[nodiscard]] Result<bool> handle_orphans(Workshop& shop, const Member& member, PackId folder,
                                          const std::vector<Listed>& unnamed);

// Puts into the open batch that for 30 days no orphan from before `epoch` may go. Release 0.1 needs
// that, should it mount the volume next.
[[nodiscard]] Status spare_orphans(Catalog& catalog, std::uint64_t epoch);

}  // namespace strewfs
