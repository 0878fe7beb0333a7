#pragma once

#include "catalog/replica/archive.h"
#include "catalog/replica/objects.h"
#include "catalog/sqlite.h"

namespace strewfs::replica {

// Decides whether a machine may store its own catalog in place of records that the backends have
// lost, without asking anyone. `own` is the head of `database`, and `found` that of the backends.
//
// A server that loses power may lose its last few records, and then the catalog is right. Backends
// that were restored from a backup look the same at first, but there the catalog would name data
// that is gone, in place of older files that still read. So it takes all of this:
//
// - At most 16 records are missing, or else the whole log is.
// - The backends are where they were, and have the claim or some fragment of the epoch that wrote
// `own`.
// - They have enough fragments of every pack that a file uses. This lists all their data.
//
// Fault::failed says which of these does not hold. Fault::unreachable if too few backends answer.
[[nodiscard]] Status check_may_overrule(sql::Connection& database, Archive& archive,
                                        const Head& own, const Head& found);

// The same check of the data alone, for the packs that unshipped commits have uploaded. A crash
// may come before a machine has noted that such a commit was stored, and acknowledged.
[[nodiscard]] Status check_unshipped_data(sql::Connection& database, Archive& archive);

}  // namespace strewfs::replica
