#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/bytes.h"

namespace strewfs {

// `text` in double quotes, with quotes, control characters and invalid UTF-8 escaped, so that any
// file name is safe on a terminal and in a log.
std::string quote(std::string_view text);

std::string to_hex(Bytes bytes);

// Fills all of `out`; false unless `hex` is exactly that many bytes.
[[nodiscard]] bool from_hex(std::string_view hex, MutableBytes out);

// "1 file", "2 files".
std::string count_of(std::uint64_t count, std::string_view noun);

}  // namespace strewfs
