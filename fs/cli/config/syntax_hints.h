#pragma once

#include <string>
#include <string_view>

namespace strewfs::config_file {

// Cause and remedy for a `line` that toml++ rejected with `description`. Either may hold part of a
// secret, so the result repeats no typed character.
[[nodiscard]] std::string explain_syntax_error(std::string_view line, std::string_view description);

}  // namespace strewfs::config_file
