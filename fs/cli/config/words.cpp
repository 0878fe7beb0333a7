#include "fs/cli/config/words.h"

#include <algorithm>
#include <numeric>
#include <vector>

#include "base/text.h"
#include "fs/cli/config/input.h"

namespace strewfs::config_file {
namespace {

// Insertions, deletions, changes and swaps of neighbours each count one.
std::size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  std::vector<std::size_t> above = row;
  for (std::size_t i = 1; i <= a.size(); ++i) {
    const std::vector<std::size_t> two_above = above;
    above = row;
    row[0] = i;
    for (std::size_t j = 1; j <= b.size(); ++j) {
      const std::size_t change = a[i - 1] == b[j - 1] ? 0 : 1;
      row[j] = std::min({above[j] + 1, row[j - 1] + 1, above[j - 1] + change});
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1]) {
        row[j] = std::min(row[j], two_above[j - 2] + 1);
      }
    }
  }
  return row.back();
}

}  // namespace

std::string_view trimmed(std::string_view text) {
  for (std::size_t before = 0; before != text.size();) {
    before = text.size();
    for (const std::string_view space : {" ", "\t", "\u00a0"}) {
      if (text.starts_with(space)) text.remove_prefix(space.size());
      if (text.ends_with(space)) text.remove_suffix(space.size());
    }
  }
  return text;
}

std::string folded(std::string_view text) { return lower_case(trimmed(text)); }

bool is_control(char character) {
  return static_cast<unsigned char>(character) < ' ' || character == '\x7f';
}

bool is_printable(std::string_view text) {
  return valid_utf8_length(text) == text.size() && std::ranges::none_of(text, is_control);
}

bool is_bare_key(std::string_view text) {
  return !text.empty() && std::ranges::all_of(text, [](char c) {
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') || c == '_' ||
           c == '-';
  });
}

std::optional<std::string_view> nearest(std::string_view typed,
                                        std::span<const std::string_view> choices) {
  constexpr std::size_t kShortestPart = 3;
  const std::string word = folded(typed);
  std::optional<std::string_view> best;
  std::size_t least = std::string::npos;
  for (const std::string_view choice : choices) {
    const std::size_t distance = edit_distance(word, choice);
    const bool part = word.size() >= kShortestPart && choice.contains(word);
    if (distance < least && (part || distance <= (choice.size() + 1) / 3)) {
      best = choice;
      least = distance;
    }
  }
  return best;
}

std::string one_of(std::span<const std::string_view> choices) {
  std::string listed;
  for (std::size_t at = 0; at < choices.size(); ++at) {
    if (at > 0) listed += at + 1 == choices.size() ? " or " : ", ";
    listed += quote(choices[at]);
  }
  return listed;
}

}  // namespace strewfs::config_file
