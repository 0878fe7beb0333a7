#pragma once

#include "fs/cli/config/config.h"
#include "fs/volume/options.h"

namespace strewfs {

// What the config asks for, in the volume's terms. Looks up the backends' secrets, but touches
// no backend.
[[nodiscard]] Result<VolumeOptions> volume_options(const Config& config, const Key& key);

// What the config says of one backend. `MemberSetup::backend` is left empty.
[[nodiscard]] MemberSetup member_setup(const BackendConfig& backend);

}  // namespace strewfs
