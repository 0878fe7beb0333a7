#include "fs/cli/config/document.h"

#include <toml++/toml.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "base/bytes.h"
#include "base/units.h"
#include "fs/cli/config/complaint.h"
#include "fs/cli/config/syntax_hints.h"

namespace strewfs::config_file {
namespace {

constexpr std::size_t kLongestLine = 16 * kKiB;

// toml++ recurses once for each part of a dotted key, without a limit of its own.
constexpr std::ptrdiff_t kMostDots = 8192;

std::vector<std::string_view> lines_of(std::string_view text) {
  std::vector<std::string_view> lines;
  for (std::size_t start = 0; start < text.size(); start += lines.back().size() + 1) {
    lines.push_back(text.substr(start, text.find('\n', start) - start));
  }
  return lines;
}

// The shortest digits that give this double, which are the ones that were typed.
std::string decimal(double number) {
  std::array<char, 512> digits{};  // The longest double has 327 characters.
  return {digits.data(),
          std::to_chars(digits.begin(), digits.end(), number, std::chars_format::fixed).ptr};
}

Node convert(const toml::node& from, std::string_view key, std::uint32_t line) {
  Node node{.key = std::string(key), .line = line};
  if (const auto* table = from.as_table()) {
    std::vector<const toml::key*> keys;
    for (const auto& entry : *table) keys.push_back(&entry.first);
    std::ranges::sort(keys, [](const toml::key* a, const toml::key* b) {
      return a->source().begin < b->source().begin;
    });
    for (const toml::key* name : keys) {
      node.children.push_back(convert(*table->get(*name), *name, name->source().begin.line));
    }
  } else if (const auto* list = from.as_array()) {
    node.kind = Node::Kind::list;
    for (const toml::node& item : *list) {
      node.children.push_back(convert(item, key, item.source().begin.line));
    }
  } else if (const auto* string = from.as_string()) {
    node.kind = Node::Kind::string;
    node.text = string->get();
  } else if (from.is_number()) {
    node.kind = Node::Kind::number;
    node.text = from.is_integer() ? std::to_string(from.as_integer()->get())
                                  : decimal(from.as_floating_point()->get());
  } else {
    node.kind = from.is_boolean() ? Node::Kind::boolean : Node::Kind::date_or_time;
  }
  return node;
}

}  // namespace

Result<Node> parse_document(std::string_view text, std::string_view file) {
  const std::vector<std::string_view> lines = lines_of(text);
  std::ptrdiff_t dots = 0;
  for (std::size_t at = 0; at < lines.size(); ++at) {
    if (lines[at].size() > kLongestLine) {
      return complain(fmt::format("{}:{}", file, at + 1),
                      "this line is over {}. Put each key on a line of its own.",
                      format_size(kLongestLine));
    }
    if (!trim(lines[at]).starts_with('#')) dots += std::ranges::count(lines[at], '.');
    if (dots > kMostDots) {
      return complain(fmt::format("{}:{}", file, at + 1),
                      "there are over {} dots by here, which no config needs. Name the volume's "
                      "TOML file.",
                      kMostDots);
    }
  }
  try {
    return convert(toml::parse(text), "", 1);
  } catch (const toml::parse_error& error) {
    const std::size_t line = std::clamp<std::size_t>(error.source().begin.line, 1, lines.size());
    return complain(fmt::format("{}:{}", file, line), "{}",
                    explain_syntax_error(lines[line - 1], error.description()));
  }
}

}  // namespace strewfs::config_file
