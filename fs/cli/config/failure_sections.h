#pragma once

#include "fs/cli/config/draft.h"
#include "fs/cli/config/table.h"

// The tables that say how backends fail, and what `simulate` is to try.
namespace strewfs::config_file {

[[nodiscard]] Status read_node_failures(const Value& value, BackendConfig& backend);
[[nodiscard]] Status read_threats(const Value& value, Draft& draft);
[[nodiscard]] Status read_bursts(const Value& value, Draft& draft);
[[nodiscard]] Status read_simulation(const Value& value, Draft& draft);

// Fails for a threat that strikes no backend.
[[nodiscard]] Status check_threats(const Value& top, const Config& config);

}  // namespace strewfs::config_file
