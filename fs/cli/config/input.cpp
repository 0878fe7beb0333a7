#include "fs/cli/config/input.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cerrno>
#include <optional>
#include <system_error>

#include "fs/cli/config/complaint.h"

namespace strewfs::config_file {
namespace {

using namespace std::string_view_literals;

constexpr char32_t kHighSurrogates = 0xd800;
constexpr char32_t kLowSurrogates = 0xdc00;
constexpr char32_t kPastSurrogates = 0xe000;
// The lowest code point that takes 1, 2, 3 and 4 bytes of UTF-8, and the first that is none.
constexpr std::array<char32_t, 5> kFirstOfLength = {0, 0x80, 0x800, 0x10000, 0x110000};

bool is_surrogate(char32_t point) { return point >= kHighSurrogates && point < kPastSurrogates; }

// Of the character that `text` starts with; zero if it is malformed.
std::size_t utf8_length(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text.front());
  const std::size_t length = std::countl_one(lead);
  if (length == 0) return 1;
  if (length == 1 || length > 4 || length > text.size()) return 0;
  char32_t point = lead & (0x7fU >> length);
  for (const char next : text.substr(1, length - 1)) {
    if ((next & 0xc0) != 0x80) return 0;
    point = (point << 6) | (next & 0x3f);
  }
  const bool in_range = point >= kFirstOfLength[length - 1] && point < kFirstOfLength[length];
  return in_range && !is_surrogate(point) ? length : 0;
}

void append_utf8(std::string& text, char32_t point) {
  int following = 0;
  while (point >= kFirstOfLength[following + 1]) ++following;
  const unsigned marker = following == 0 ? 0 : 0xff80U >> following;
  text += static_cast<char>(marker | (point >> (6 * following)));
  while (following-- > 0) text += static_cast<char>(0x80 | ((point >> (6 * following)) & 0x3f));
}

// Without a mark, UTF-16 shows in the zero half of every ASCII character.
std::optional<std::endian> utf16_order(std::string_view bytes) {
  if (bytes.starts_with("\xff\xfe")) return std::endian::little;
  if (bytes.starts_with("\xfe\xff")) return std::endian::big;
  std::array<std::size_t, 2> zeros{};
  for (std::size_t at = 0; at < bytes.size(); ++at) zeros[at % 2] += bytes[at] == '\0' ? 1 : 0;
  const auto [fewer, more] = std::ranges::minmax(zeros);
  if (more - fewer <= bytes.size() / 16) return std::nullopt;
  return zeros[0] > zeros[1] ? std::endian::big : std::endian::little;
}

// Damage ends the text in invalid UTF-8, so that one later check finds its line.
std::string from_utf16(std::string_view bytes, std::endian order) {
  const auto take_unit = [&] {
    const char32_t first = static_cast<unsigned char>(bytes[0]);
    const char32_t second = static_cast<unsigned char>(bytes[1]);
    bytes.remove_prefix(2);
    return order == std::endian::big ? (first << 8) | second : (second << 8) | first;
  };
  std::string text;
  while (bytes.size() >= 2) {
    char32_t point = take_unit();
    if (is_surrogate(point)) {
      const char32_t low = bytes.size() >= 2 ? take_unit() : 0;
      if (point >= kLowSurrogates || low < kLowSurrogates || low >= kPastSurrogates) {
        return text + '\xff';
      }
      point = 0x10000 + ((point - kHighSurrogates) << 10) + (low - kLowSurrogates);
    }
    append_utf8(text, point);
  }
  return bytes.empty() ? text : text + '\xff';
}

std::string with_plain_lines(std::string_view text) {
  constexpr std::string_view kMark = "\ufeff";
  std::string plain;
  while (!text.empty()) {
    // Files that were joined have a mark at the start of a later line too.
    if (text.starts_with(kMark) && (plain.empty() || plain.back() == '\n')) {
      text.remove_prefix(kMark.size());
    } else {
      plain += text.front() == '\r' ? '\n' : text.front();
      text.remove_prefix(text.starts_with("\r\n") ? 2 : 1);
    }
  }
  return plain;
}

}  // namespace

Result<std::string> read_past(const Descriptor& file, std::size_t limit) {
  std::string bytes(limit + 1, '\0');
  std::size_t filled = 0;
  while (filled < bytes.size()) {
    const ssize_t got = read(file.get(), &bytes[filled], bytes.size() - filled);
    if (got == 0) break;
    if (got > 0) {
      filled += got;
    } else if (errno != EINTR) {
      return fail(Fault::invalid, "{}", std::generic_category().message(errno));
    }
  }
  return bytes.substr(0, filled);
}

std::size_t valid_utf8_length(std::string_view text) {
  std::size_t valid = 0;
  while (valid < text.size()) {
    const std::size_t length = utf8_length(text.substr(valid));
    if (length == 0) break;
    valid += length;
  }
  return valid;
}

Result<std::string> decode(std::string_view bytes, std::string_view file) {
  if (bytes.starts_with("\xff\xfe\0\0"sv) || bytes.starts_with("\0\0\xfe\xff"sv)) {
    return complain(file, "the file is in UTF-32. Save it as UTF-8.");
  }
  const std::optional<std::endian> order = utf16_order(bytes);
  std::string text = order ? with_plain_lines(from_utf16(bytes, *order)) : with_plain_lines(bytes);

  const std::size_t good = std::min(valid_utf8_length(text), text.find('\0'));
  if (good == text.size()) return text;
  const std::string where =
      fmt::format("{}:{}", file, 1 + std::ranges::count(text.substr(0, good), '\n'));
  if (text.contains('\0')) {
    return complain(where, "this is not a text file. Name the volume's TOML config.");
  }
  if (order) return complain(where, "the UTF-16 text is damaged here. Save it again as UTF-8.");
  return complain(where,
                  "this line is not UTF-8; it may be in a legacy code page such as Windows-1252. "
                  "Save the file as UTF-8.");
}

}  // namespace strewfs::config_file
