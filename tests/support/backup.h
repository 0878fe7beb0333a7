#pragma once

#include <map>
#include <string>

#include "tests/support/sim_setup.h"

namespace strewfs::test {

// A copy of a folder on a SimDisk: each file by its path below the folder.
using Files = std::map<std::string, std::string>;

inline Files copy_of(const SimDisk& disk, const std::string& folder) {
  Files files;
  for (auto& [path, bytes] : disk.files_under(folder))
    files[path.substr(folder.size())] = std::move(bytes);
  return files;
}

// As `cp -a` does: files that the copy lacks stay.
inline void copy_over(SimDisk& disk, const std::string& folder, const Files& files) {
  for (const auto& [path, bytes] : files) disk.plant(folder + path, bytes);
}

inline void restore(SimDisk& disk, const std::string& folder, const Files& files) {
  disk.add_device(folder);
  copy_over(disk, folder, files);
}

// All of a volume's storage at one moment.
struct Backup {
  explicit Backup(const SimSetup& setup) {
    const SimDisk frozen(setup.disk().image());
    state = copy_of(frozen, setup.options().state_dir);
    for (const int backend : setup.backends())
      backends[backend] = copy_of(frozen, setup.folder(backend));
  }

  void restore_backends(const SimSetup& setup, const std::vector<int>& which) const {
    for (const int backend : which)
      restore(setup.disk(), setup.folder(backend), backends.at(backend));
  }

  Files state;
  std::map<int, Files> backends;
};

}  // namespace strewfs::test
