#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "base/descriptor.h"
#include "base/error.h"

// From the bytes of a file to text.
namespace strewfs::config_file {

// Up to `limit` + 1 bytes, so that the caller can tell a file that is too long. A failure's message
// is the system's reason alone.
[[nodiscard]] Result<std::string> read_past(const Descriptor& file, std::size_t limit);

// The length of the longest start of `text` that is valid UTF-8.
[[nodiscard]] std::size_t valid_utf8_length(std::string_view text);

// UTF-8 or UTF-16, marked or not and with any line endings, as UTF-8 with "\n" and no mark.
// `file` is its name in messages, which show none of the text.
[[nodiscard]] Result<std::string> decode(std::string_view bytes, std::string_view file);

}  // namespace strewfs::config_file
