#pragma once

#include <string>

#include "base/error.h"

namespace strewfs {

// Directly as root, and otherwise through fusermount3. A `lazy` one succeeds while files are open.
[[nodiscard]] Status unmount(const std::string& mount_point, bool lazy);

}  // namespace strewfs
