#pragma once

#include <set>
#include <string>
#include <vector>

#include "catalog/rows.h"
#include "catalog/sqlite.h"

// Questions about a whole catalog. Each may read many rows, so none is for a file system call.
namespace strewfs {

// A line for each rule that rows break, with an example; none for a sound catalog.
[[nodiscard]] Result<std::vector<std::string>> find_inconsistencies(sql::Connection& database);

// The packs above `after` that some file uses, in order; at most `limit`.
[[nodiscard]] Result<std::vector<Pack>> live_packs(sql::Connection& database, PackId after,
                                                   std::size_t limit);

// Adds those that use any of `packs` to `files`, until it has `limit`.
[[nodiscard]] Status add_files_in(sql::Connection& database, const std::vector<PackId>& packs,
                                  std::size_t limit, std::set<InodeId>& files);

// The packs in use whose known damage could leave too few fragments, with `away` backends gone as
// well; at most `limit`.
struct DamagedPack {
  Pack pack;
  std::vector<RandomId> damaged;
  std::uint64_t live_bytes = 0;

  static auto fields(auto& self) { return std::tie(self.pack, self.damaged, self.live_bytes); }
};
[[nodiscard]] Result<std::vector<DamagedPack>> endangered_packs(sql::Connection& database,
                                                                std::size_t away,
                                                                std::size_t limit);

// What files still use of the slices that packs had lost before their upload. Where that is very
// much, some files go unnamed and the bytes are an upper bound.
struct Rot {
  std::uint64_t bytes = 0;
  std::set<InodeId> files;  // At most `limit`.
};
[[nodiscard]] Result<Rot> rot_in(sql::Connection& database, std::size_t limit);

// The inodes that have no name, in order.
[[nodiscard]] Result<std::vector<InodeId>> orphans_in(sql::Connection& database);

}  // namespace strewfs
