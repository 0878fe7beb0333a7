#pragma once

#include "fs/cli/config/document.h"
#include "fs/cli/config/draft.h"
#include "fs/cli/config/value.h"

namespace strewfs::config_file {

// Reads every table of the file. The draft has from one to kMostBackends backends.
[[nodiscard]] Result<Draft> read_sections(const Node& document, const Origin& origin);

}  // namespace strewfs::config_file
