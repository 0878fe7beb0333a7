#pragma once

#include <string>
#include <vector>

#include "fs/volume/volume.h"

// What `info` shows. Chances are unavailability.
namespace strewfs {

struct LayoutReport {
  CodeSpec code;
  std::vector<std::string> backends;
  std::uint64_t bytes = 0;  // Of the file.
};

struct FileReport {
  Inode inode;
  std::uint64_t extents = 0;
  std::uint64_t packed_bytes = 0;
  std::uint64_t unsaved_bytes = 0;
  std::vector<LayoutReport> layouts;
  double target = 0;
  double any_byte = 0;    // Of its least available.
  double whole_file = 0;  // An upper bound: placements that share backends tend to fail together.
  bool at_target = true;
};

// Asks no backend. Fails as a lookup of the inode does.
[[nodiscard]] Result<FileReport> report_file(Volume& volume, InodeId id);

}  // namespace strewfs
