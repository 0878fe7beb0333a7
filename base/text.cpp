#include "base/text.h"

#include <fmt/format.h>

#include <charconv>

namespace strewfs {

std::string quote(std::string_view text) { return fmt::format("{:?}", text); }

std::string printable(const std::string& text) {
  std::string quoted = quote(text);
  return quoted.size() == text.size() + 2 ? text : quoted;
}

std::string escape_controls(std::string_view text) {
  std::string escaped;
  while (true) {
    const std::size_t kept = text.find_first_of("\"\\\n");
    const std::string quoted = quote(text.substr(0, kept));
    escaped.append(quoted, 1, quoted.size() - 2);
    if (kept == std::string_view::npos) return escaped;
    escaped += text[kept];
    text.remove_prefix(kept + 1);
  }
}

std::string list_of(const std::vector<std::string>& names) {
  std::string text;
  for (const std::string& name : names) text += (text.empty() ? "" : ", ") + printable(name);
  return text;
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower) {
    if (letter >= 'A' && letter <= 'Z') letter = static_cast<char>(letter - 'A' + 'a');
  }
  return lower;
}

std::string_view trim(std::string_view text) {
  constexpr std::string_view kBlanks = " \t\r\n";
  const std::size_t first = text.find_first_not_of(kBlanks);
  if (first == std::string_view::npos) return {};
  return text.substr(first, text.find_last_not_of(kBlanks) + 1 - first);
}

std::string to_hex(Bytes bytes) {
  constexpr std::string_view kDigits = "0123456789abcdef";
  std::string hex;
  hex.reserve(2 * bytes.size());
  for (const std::byte byte : bytes) {
    hex += kDigits[std::to_integer<unsigned>(byte) / 16];
    hex += kDigits[std::to_integer<unsigned>(byte) % 16];
  }
  return hex;
}

bool from_hex(std::string_view hex, MutableBytes out) {
  if (hex.size() != 2 * out.size()) return false;
  for (std::size_t i = 0; i < out.size(); ++i) {
    const char* digits = hex.data() + (2 * i);
    std::uint8_t value = 0;
    if (std::from_chars(digits, digits + 2, value, 16).ptr != digits + 2) return false;
    out[i] = std::byte{value};
  }
  return true;
}

std::string count_of(std::uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

}  // namespace strewfs
