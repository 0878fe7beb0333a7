#include "fs/cli/config/syntax_hints.h"

#include <algorithm>
#include <initializer_list>

#include "fs/cli/config/words.h"

namespace strewfs::config_file {
namespace {

// A line without its comment, and with each string reduced to one double quote.
struct Outline {
  std::string marks;
  bool string_left_open = false;

  explicit Outline(std::string_view line) {
    char closer = 0;
    for (std::size_t at = 0; at < line.size(); ++at) {
      const char next = line[at];
      if (closer != 0) {
        if (next == '\\' && closer == '"') ++at;
        if (next == closer) closer = 0;
      } else if (next == '#') {
        break;
      } else if (next == '"' || next == '\'') {
        closer = next;
        marks += '"';
      } else {
        marks += next;
      }
    }
    string_left_open = closer != 0;
  }

  // Whether what follows an equals sign is more than a string, list, table or plain number.
  [[nodiscard]] bool has_unquoted_text() const {
    for (std::size_t at = 0; (at = marks.find('=', at)) != std::string::npos;) {
      at = std::min(marks.find_first_not_of(" \t[", at + 1), marks.size());
      const std::string_view value =
          trimmed(std::string_view(marks).substr(at, marks.find_first_of(",]}\"{", at) - at));
      if (value.find_first_not_of("0123456789.") != std::string_view::npos) return true;
    }
    return false;
  }
};

bool contains_any(std::string_view text, std::initializer_list<std::string_view> parts) {
  return std::ranges::any_of(parts, [&](std::string_view part) { return text.contains(part); });
}

std::string_view hint_for(std::string_view line, std::string_view description) {
  const auto has_curly_quotes = [](std::string_view text) {
    return contains_any(text, {"\u201c", "\u201d", "\u201e", "\u2018", "\u2019", "\u00ab"});
  };
  const Outline outline(line);
  const std::string_view marks = trimmed(outline.marks);

  if (description.contains("cannot redefine") || description.contains("cannot insert")) {
    return "this key or table is already defined above. Remove or rename one of the two.";
  }
  if (line.contains('\\') && (outline.string_left_open ||
                              contains_any(description, {"escape sequence", "unicode scalar"}))) {
    return "a backslash in double quotes starts an escape. Separate folders with /, and put a "
           "value that needs a backslash in 'single quotes'.";
  }
  if (has_curly_quotes(marks) || (outline.string_left_open && has_curly_quotes(line))) {
    return "curly quotes do not count as quotes. Retype them as straight ones.";
  }
  if (contains_any(outline.marks, {"\u00a0", "\u202f", "\u200b", "\u3000", "\ufeff"})) {
    return "there is a no-break or invisible space outside quotes. Retype the line's spaces.";
  }
  if (marks.starts_with("```")) return "this is a Markdown code fence. Remove it.";
  if (marks.starts_with(';') || marks.starts_with("//")) return "comments start with #. Use that.";
  if (outline.string_left_open) return "a quote is not closed. Close it on the same line.";
  if (description.contains("control character")) {
    return "there is an invisible control character. Retype the line.";
  }
  if (contains_any(description, {"parsing array", "parsing inline table"})) {
    return "a list or { } table here or just above is not well formed. Close it, with commas "
           "between its items and none at the end, and keep { } on one line.";
  }
  if (marks.starts_with('[')) {
    return "the heading is not well formed. Write it like [backends.disk], alone on its line, with "
           "quotes around a name that has spaces or accents: [backends.\"my disk\"].";
  }
  if (marks.ends_with('=')) return "the value is missing. Give one, or remove the line.";
  if (outline.has_unquoted_text()) {
    return "a value that is not a plain number needs quotes. Write it like \"10GiB\" or \"99.9%\".";
  }
  if (marks.contains('=') && description.contains("expected a comment or whitespace")) {
    return "something follows the value. Give each key its own line with no comma or semicolon, "
           "write decimals with a point, and start comments with #.";
  }
  return "expected a [heading] or one key = \"value\". Correct the line, or start it with # to "
         "make it a comment.";
}

}  // namespace

std::string explain_syntax_error(std::string_view line, std::string_view description) {
  return "not valid TOML: " + std::string(hint_for(line, description));
}

}  // namespace strewfs::config_file
