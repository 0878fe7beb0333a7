#pragma once

#include "fs/keeper/workshop.h"

namespace strewfs {

// Gives the packs of files whose target has changed the strictest target of the files in them. The
// Mover then re-encodes what needs it. True if it has changed something.
[[nodiscard]] Result<bool> retarget_packs(Workshop& shop);

}  // namespace strewfs
