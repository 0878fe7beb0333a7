#pragma once

#include "fs/keeper/workshop.h"

// Deleting, in two steps with a stored record before each. Both stop at the first failure, and say
// whether they have changed something.
namespace strewfs {

// Takes packs out of the catalog that no file has used for keep_history, or at once when space is
// short, and releases their fragments.
[[nodiscard]] Result<bool> release_dead_packs(Workshop& shop);

// Deletes released fragments from the backends that answer, after their min_storage_time.
[[nodiscard]] Result<bool> delete_released(Workshop& shop);

}  // namespace strewfs
