#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

// Comparing the words that people type.
namespace strewfs::config_file {

[[nodiscard]] std::string_view trimmed(std::string_view text);

// Trimmed, with A to Z in lower case.
[[nodiscard]] std::string folded(std::string_view text);

[[nodiscard]] bool is_control(char character);

// Valid UTF-8 with no control character.
[[nodiscard]] bool is_printable(std::string_view text);

// Whether TOML takes it as a key without quotes.
[[nodiscard]] bool is_bare_key(std::string_view text);

// The choice that `typed` most likely misspells or cuts short, if any is close.
[[nodiscard]] std::optional<std::string_view> nearest(std::string_view typed,
                                                      std::span<const std::string_view> choices);

// "a", "b" or "c", each quoted.
[[nodiscard]] std::string one_of(std::span<const std::string_view> choices);

}  // namespace strewfs::config_file
