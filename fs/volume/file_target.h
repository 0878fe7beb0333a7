#pragma once

#include <string>
#include <string_view>

#include "catalog/rows.h"

// A file's own target as text.
namespace strewfs {

inline constexpr const char* kTargetXattr = "user.strewfs.availability";

// "99.999%" or "0.99999"; never zero. Fault::invalid with the forms that it takes.
[[nodiscard]] Result<FileTarget> parse_target(std::string_view text);

// "99.999%", exactly.
std::string format_target(FileTarget target);

}  // namespace strewfs
