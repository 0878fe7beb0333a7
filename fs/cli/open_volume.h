#pragma once

#include "fs/cli/commands.h"
#include "fs/cli/volume_options.h"
#include "fs/volume/volume.h"

// The steps from a command's flags to an open volume.
namespace strewfs {

// Asks for the passphrase if the key has one.
[[nodiscard]] Result<Key> load_key(const Config& config, const VolumeArguments& arguments);

// What --at takes: a time or "record:N". Nothing for an empty one.
[[nodiscard]] Result<std::optional<replica::Moment>> parse_moment(const std::string& typed);

// Shows the progress of a recovery.
[[nodiscard]] Result<std::unique_ptr<Volume>> open_volume(const Config& config,
                                                          VolumeOptions options);

// Says which file to blame where opening a volume failed for a wrong key.
Error blame_key(const Config& config, const Error& error);

}  // namespace strewfs
