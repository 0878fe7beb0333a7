#pragma once

#include "catalog/cluster/node.h"
#include "fs/store/store.h"
#include "fs/volume/options.h"

namespace strewfs {

// Erases a cluster's unlinked inodes once no machine has them open. Each machine declares how far
// it has followed the log and which of them it still uses; any may then erase the rest.
// For one thread at a time.
class Reaper {
 public:
  Reaper(cluster::Node& node, Store& store, Continuity& continuity, sql::Connection database)
      : node_(node), store_(store), continuity_(continuity), database_(std::move(database)) {}

  // Call it about once a second.
  [[nodiscard]] Status tick();

 private:
  [[nodiscard]] bool is_in_use(InodeId orphan) const;
  [[nodiscard]] Status declare(const std::vector<InodeId>& orphans);
  [[nodiscard]] Status reap();

  cluster::Node& node_;
  Store& store_;
  Continuity& continuity_;
  sql::Connection database_;

  std::uint64_t applied_ = 0;  // At the last tick.
  std::pair<std::uint64_t, std::vector<InodeId>> declared_;

  std::vector<InodeId> doomed_;          // Sorted.
  std::uint64_t commit_ = 0;             // They are all unlinked by this commit,
  std::optional<std::uint64_t> record_;  // and so by this record.
};

}  // namespace strewfs
