#pragma once

#include <functional>

#include "fs/volume/gate.h"
#include "fs/volume/options.h"

namespace strewfs {

// Makes a new, empty volume whose root belongs to `owner`. It first checks that state_dir and every
// backend are unused, then calls `save_key`, and only then writes to them. If it fails after that,
// it takes back what it wrote; the key is the caller's to remove.
[[nodiscard]] Status create_volume(const VolumeOptions& options, const Caller& owner,
                                   const std::function<Status()>& save_key);

}  // namespace strewfs
