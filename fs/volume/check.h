#pragma once

#include <string>
#include <vector>

#include "fs/volume/report.h"

namespace strewfs {

struct CheckReport {
  struct Backend {
    std::string name;
    bool online = false;
    bool replica = false;
    std::uint64_t bad_fragments = 0;
    std::uint64_t lacking_catalog_objects = 0;
  };

  Health health = Health::ok;
  std::uint64_t record = 0;
  std::uint64_t files = 0;
  std::uint64_t packs = 0;
  std::uint64_t catalog_objects = 0;
  std::vector<Backend> backends;
  std::vector<std::string> problems;    // The first hundred.
  std::vector<std::string> lost_files;  // The first thousand.
};

// Verifies a volume that was opened with Access::inspect: the catalog's rules, every copy of its
// snapshots and records within keep_history, and the fragments of every pack that a file uses. It
// only reads. `progress` counts pack bytes.
[[nodiscard]] Result<CheckReport> check_volume(Volume& volume, bool read_data,
                                               const replica::Progress& progress);

}  // namespace strewfs
