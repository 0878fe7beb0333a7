#pragma once

#include "fs/cli/config/draft.h"

namespace strewfs::config_file {

// Fills in the config's code, survive and survive_loss_of, or says why its backends cannot give
// what the draft asks. Requires a backend. Each kind of domain is judged alone.
[[nodiscard]] Status settle_redundancy(Draft& draft);

}  // namespace strewfs::config_file
