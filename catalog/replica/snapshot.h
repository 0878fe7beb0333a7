#pragma once

#include <vector>

#include "catalog/replica/archive.h"
#include "catalog/replica/objects.h"
#include "catalog/rows.h"
#include "catalog/sqlite.h"

namespace strewfs::replica {

// Streams every replicated row to the replicas of `head`, part by part, and then the manifest to
// those that have all parts. `database` is in a read transaction that shows the catalog as of that
// record, but for `late`: packs that were still in the spool. Fails unless the whole is on a
// quorum; `holders` says who has it. The parts are deleted again from those that do not get it
// whole. Unless it `is_urgent`, it leaves half of each backend's headroom for records.
[[nodiscard]] Result<Snapshot> write_snapshot(sql::Connection& database, const Head& head,
                                              const std::vector<Pack>& late, Archive& archive,
                                              BackendSet& holders, bool is_urgent = false);

}  // namespace strewfs::replica
