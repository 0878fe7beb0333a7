#pragma once

#include "fs/cli/config/draft.h"
#include "fs/cli/config/value.h"

namespace strewfs::config_file {

[[nodiscard]] Status read_cluster(const Value& value, Draft& draft);

// Fails where [cluster] does not go with the rest. Call it once all is read.
[[nodiscard]] Status check_cluster(const Value& top, const Config& config);

}  // namespace strewfs::config_file
