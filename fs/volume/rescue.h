#pragma once

#include "fs/store/contents.h"
#include "fs/volume/state_folder.h"

namespace strewfs {

// Saves, to a plain folder that the log names, the files changed by commits that will never be
// shipped because another machine has taken the volume over. A file that was only renamed or had
// its attributes changed is copied if it is small, and otherwise listed. Doing it again for the
// same commits copies nothing. It fails if any file could not be copied whole.
[[nodiscard]] Status rescue(Catalog& catalog, Contents& contents, const StateFolder& folder);

}  // namespace strewfs
