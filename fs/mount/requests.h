#pragma once

#include <string>

#include "fs/mount/control.h"

namespace strewfs {

class Volume;

// Answers the control commands "status", "info" (with an "inode"), "sync" and "progress". The
// results of the first two are what `--json` prints, so their fields are a promise to users.
[[nodiscard]] Result<Json> answer_request(Volume& volume, const std::string& mount_point,
                                          const Json& request);

}  // namespace strewfs
