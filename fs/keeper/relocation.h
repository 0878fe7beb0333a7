#pragma once

#include <vector>

#include "fs/keeper/workshop.h"

namespace strewfs {

// Gives a pack another layout. `columns` has the member that is to get each column's fragment, or
// null where the old one stays, which takes the same code.
//
// The pack is read whole and must match its checksum. The new fragments are stored first, and the
// old ones are released in the step that records them, so a crash or a failure at any point leaves
// at worst an orphan. Returns the bytes that it has read and written.
[[nodiscard]] Result<std::uint64_t> relocate(Workshop& shop, const Pack& pack, CodeSpec code,
                                             const std::vector<Member*>& columns);

}  // namespace strewfs
