#pragma once

#include <span>

#include "fs/cli/config/draft.h"

// Checks that the folders and files of a volume keep out of one another, through links too.
namespace strewfs::config_file {

// No two backends are at one place, or one inside the other. Servers are compared by name.
[[nodiscard]] Status check_backends_apart(std::span<const BackendConfig> backends);

// No backend holds state_dir, the key or a file that the config names, and state_dir holds no
// backend.
[[nodiscard]] Status check_local_files_apart(const Draft& draft);

}  // namespace strewfs::config_file
