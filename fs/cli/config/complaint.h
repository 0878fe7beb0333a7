#pragma once

#include <string>
#include <string_view>
#include <utility>

#include "base/error.h"
#include "base/text.h"

namespace strewfs::config_file {

// The FILE of "FILE:LINE": bare, as editors and terminals link it, unless it needs escaping.
[[nodiscard]] inline std::string label_of(const std::string& path) {
  return path.empty() ? quote(path) : printable(path);
}

// Fault::invalid, as "`where`: cause. Remedy."
template <typename... Args>
[[nodiscard]] Failure complain(std::string_view where, fmt::format_string<Args...> format,
                               Args&&... args) {
  return Failure(fail(Fault::invalid, format, std::forward<Args>(args)...).error().within(where));
}

// `result`, with any failure put down to `where` and ending in a full stop.
template <typename T>
[[nodiscard]] Result<T> located(std::string_view where, Result<T> result) {
  if (result) return result;
  const std::string& message = result.error().message;
  return complain(where, "{}{}", message, message.ends_with('.') ? "" : ".");
}

}  // namespace strewfs::config_file
