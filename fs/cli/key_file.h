#pragma once

#include <functional>
#include <optional>
#include <string>

#include "base/crypto.h"
#include "base/error.h"

// The file that holds the volume's key, plain or locked with a passphrase. Only its owner can read
// it.
namespace strewfs {

// Never over another file.
[[nodiscard]] Status write_key_file(const std::string& path, const Key& key,
                                    const std::optional<std::string>& passphrase);

// A crash leaves the old file or the new.
[[nodiscard]] Status replace_key_file(const std::string& path, const Key& key,
                                      const std::optional<std::string>& passphrase);

// Calls `passphrase` only if the key is locked. Fault::invalid, with a remedy, if the file is
// missing, mistyped or not a key, or the passphrase is wrong.
[[nodiscard]] Result<Key> read_key_file(const std::string& path,
                                        const std::function<Result<std::string>()>& passphrase);

}  // namespace strewfs
