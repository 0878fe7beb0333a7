#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "backends/http/message.h"
#include "base/disk.h"

// WebDAV's answer to PROPFIND.
namespace strewfs::http {

struct Resource {
  std::vector<std::string> path;  // As text, a part for each level.
  bool is_folder = false;
  std::optional<std::uint64_t> size;
  std::optional<std::uint64_t> quota_used;
  std::optional<std::uint64_t> quota_free;
};

// Leaves out those that it reports as missing.
[[nodiscard]] Result<std::vector<Resource>> parse_multistatus(const Response& response);

// What lies in the folder that was asked about with depth 1. Fails rather than leave anything out.
[[nodiscard]] Result<std::vector<Listed>> parse_folder(const Response& response);

}  // namespace strewfs::http
