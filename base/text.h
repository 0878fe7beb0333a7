#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "base/bytes.h"

namespace strewfs {

// `text` in double quotes, with quotes, control characters and invalid UTF-8 escaped, so that any
// file name is safe on a terminal and in a log.
std::string quote(std::string_view text);

// `text` as it is if that is harmless on a terminal, and otherwise quoted.
std::string printable(const std::string& text);

// For a whole message: escapes as `quote` does, but leaves quotes, backslashes and line ends.
std::string escape_controls(std::string_view text);

// "a, b, c", each printable.
std::string list_of(const std::vector<std::string>& names);

// A to Z only.
std::string lower_case(std::string_view text);

// Without ASCII blanks and line ends at either end.
std::string_view trim(std::string_view text);

std::string to_hex(Bytes bytes);

// Fills all of `out`; false unless `hex` is exactly that many bytes.
[[nodiscard]] bool from_hex(std::string_view hex, MutableBytes out);

// "1 file", "2 files".
std::string count_of(std::uint64_t count, std::string_view noun);

}  // namespace strewfs
