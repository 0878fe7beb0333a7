#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/error.h"

// Paths as typed. Results are absolute and normal, with no trailing slash, and need not
// exist. Failures are Fault::invalid, with cause and remedy but no place.
namespace strewfs::config_file {

// A relative `path` starts at `folder`, and a relative or empty `folder` at the working directory.
// Links stay as they are, except before "..", which means what it does to the kernel.
[[nodiscard]] Result<std::string> absolute_path(std::string_view path, std::string_view folder);

// The same, with "~" and "~user" expanded.
[[nodiscard]] Result<std::string> expand_path(std::string_view typed, std::string_view folder);

// For a path that is legal but would put data where nobody meant it: the words that follow its
// key in a message.
[[nodiscard]] std::optional<std::string_view> likely_slip(std::string_view typed);

// Where an absolute path leads. Links are followed even if they dangle, as those to an unplugged
// disk do; what cannot be examined is taken as it is written.
struct Route {
  std::string end;
  std::vector<std::string> links;  // The real place of each link on the way.
};
[[nodiscard]] Route follow_links(const std::string& path);

// Whether `path` is `folder` or lies below it, going by their text.
[[nodiscard]] bool is_within(std::string_view path, std::string_view folder);

}  // namespace strewfs::config_file
