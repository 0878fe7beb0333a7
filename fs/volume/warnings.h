#pragma once

#include <optional>
#include <string>
#include <vector>

#include "base/error.h"

// Risks that a volume's health does not show. Each warning gives the cause and the remedy. These
// calls touch no backend, fail only if the catalog cannot be read, and are safe from many threads.
namespace strewfs {

class Volume;

// For `status`: online backends that share a disk or a server or lie on a filesystem that caches,
// and stored files that may lose parity because the default of `survive` has fallen.
[[nodiscard]] Result<std::vector<std::string>> status_warnings(Volume& volume);

// Call after a mount or a reload; for a reload, pass what `survive` was before it. Logs the folders
// on filesystems that cache, and any parity that removing a backend costs. Returns what it logged.
[[nodiscard]] Result<std::vector<std::string>> log_config_warnings(
    Volume& volume, std::optional<int> survive_before = {});

// What draining the backend `name`, and then removing it, would do to the parity of stored files.
// Empty if it would do nothing, or there is no such backend.
[[nodiscard]] Result<std::vector<std::string>> drain_warnings(Volume& volume,
                                                              const std::string& name);

}  // namespace strewfs
