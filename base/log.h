#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

#include "base/error.h"

// The process's log. It starts on standard error. Safe to call from many threads.
namespace strewfs::log {

enum class Level : std::uint8_t { info, warning, error };

// Control characters other than line ends are escaped.
void write(Level level, std::string_view message);

// Also writes to `path`, which is rotated so that it never grows past a few MiB.
[[nodiscard]] Status add_file(const std::string& path);

// Also writes to systemd's journal. Fault::invalid if there is none.
[[nodiscard]] Status add_journal();

void use_standard_error(bool enabled);

template <typename... Args>
void info(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::info, fmt::format(format, std::forward<Args>(args)...));
}

template <typename... Args>
void warning(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::warning, fmt::format(format, std::forward<Args>(args)...));
}

template <typename... Args>
void error(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::error, fmt::format(format, std::forward<Args>(args)...));
}

}  // namespace strewfs::log
