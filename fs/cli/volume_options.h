#pragma once

#include "fs/cli/config/config.h"
#include "fs/volume/options.h"

namespace strewfs {

// What the config asks for, in the volume's terms. Touches no backend.
VolumeOptions volume_options(const Config& config, const Key& key);

// Says which file to blame where opening a volume failed for a wrong key.
Error blame_key(const Config& config, const Error& error);

}  // namespace strewfs
