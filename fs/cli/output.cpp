#include "fs/cli/output.h"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>

#include "availability/advice.h"
#include "base/text.h"

namespace strewfs {
namespace {

// Counts characters, not the bytes that continue them.
std::size_t width_of(const std::string& text) {
  return std::ranges::count_if(text, [](unsigned char byte) { return (byte & 0xC0U) != 0x80; });
}

}  // namespace

void print_table(const std::vector<std::vector<std::string>>& rows) {
  std::vector<std::size_t> widths;
  for (const auto& row : rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (std::size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], width_of(row[i]));
  }
  for (const auto& row : rows) {
    std::string line;
    for (std::size_t i = 0; i < row.size(); ++i) {
      line += row[i] + std::string(widths[i] + 2 - width_of(row[i]), ' ');
    }
    fmt::print("{}\n", line.substr(0, line.find_last_not_of(' ') + 1));
  }
}

std::string describe_code(CodeSpec code) {
  return fmt::format("{} (any {} of {})", code.to_string(), code.k, count_of(code.n, "backend"));
}

std::string describe_availability(double fraction) {
  // A fraction near one has lost its last digits.
  return format_availability(std::round((1 - fraction) * 1e15) / 1e15);
}

bool ProgressLine::visible() { return isatty(STDERR_FILENO) != 0; }

void ProgressLine::show(const std::string& text) {
  if (text == shown_ || !visible()) return;
  shown_ = text;
  const std::string line = "\r\033[K" + text;
  [[maybe_unused]] const auto written = write(STDERR_FILENO, line.data(), line.size());
}

}  // namespace strewfs
