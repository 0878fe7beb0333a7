#pragma once

#include <optional>
#include <string>

#include "fs/cli/config/config.h"

// Getting passphrases from a flag, the config or the terminal.
namespace strewfs {

// What a flag such as --passphrase names: "prompt", "env:NAME" or "file:PATH". A literal is
// refused, since other users can see a command line. Where the flag is empty, `fallback`.
[[nodiscard]] Result<std::optional<Secret>> passphrase_source(
    const std::string& flag_name, const std::string& typed, const std::optional<Secret>& fallback);

// Asks on the terminal if there is no source, or it is the word "prompt"; a new one is asked for
// twice.
[[nodiscard]] Result<std::string> get_passphrase(const std::optional<Secret>& source, bool is_new);

}  // namespace strewfs
