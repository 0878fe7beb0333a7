#pragma once

#include <string>

#include "base/crypto.h"
#include "base/error.h"

namespace strewfs {

// Makes the file, readable only by its owner, and never over another.
[[nodiscard]] Status write_key_file(const std::string& path, const Key& key);

// Fault::invalid, with a remedy, if it is missing or is not a key.
[[nodiscard]] Result<Key> read_key_file(const std::string& path);

}  // namespace strewfs
