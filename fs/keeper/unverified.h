#pragma once

#include <map>

#include "catalog/view.h"

// The backends that have moved or gone back in time, and whose whole listing is yet to be compared
// with the catalog. Until then they may lack any fragment. A note in the catalog lists them.
namespace strewfs {

// Each has a token, which is new whenever there is a new reason for doubt.
using UnverifiedBackends = std::map<BackendId, RandomId>;

[[nodiscard]] Result<UnverifiedBackends> unverified_backends(const View& view);

[[nodiscard]] Status mark_unverified(Transaction& transaction, BackendId backend);

// `token` is what it had when the comparison began. If it has another by now, it stays.
[[nodiscard]] Status mark_verified(Transaction& transaction, BackendId backend,
                                   const RandomId& token);

}  // namespace strewfs
