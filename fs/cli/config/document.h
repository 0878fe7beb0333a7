#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "base/error.h"

namespace strewfs::config_file {

// A TOML value. This tree keeps the parser's heavy header out of every other file.
struct Node {
  enum class Kind : std::uint8_t { string, number, boolean, date_or_time, list, table };

  Kind kind = Kind::table;
  std::string key;  // An item has the key of its list.
  std::uint32_t line = 0;
  std::string text;            // A string, or a number in decimal with no exponent.
  std::vector<Node> children;  // In the file's order.
};

// The top table of decoded `text`. `file` is its name in messages, which show none of the text.
[[nodiscard]] Result<Node> parse_document(std::string_view text, std::string_view file);

}  // namespace strewfs::config_file
