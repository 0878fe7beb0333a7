#pragma once

#include <string>
#include <vector>

#include "base/disk.h"

namespace strewfs::http {

// One answer to ListObjectsV2.
struct Page {
  std::vector<Listed> names;  // Without the prefix.
  std::string next;           // Empty on the last.
};

// Fails rather than leave out a name that could be ours; none of those is over 255 bytes.
[[nodiscard]] Result<Page> parse_page(const std::string& text, const std::string& prefix);

}  // namespace strewfs::http
