#pragma once

#include <string>
#include <vector>

#include "backends/member.h"
#include "base/disk.h"
#include "fs/store/store.h"

namespace strewfs {

struct VolumeOptions {
  Disk* disk = &real_disk();  // Where state_dir is.
  std::string state_dir;
  Key key;
  std::vector<MemberSetup> backends;
  StoreOptions store;
  Durability fsync = Durability::backends;
  Duration io_timeout = std::chrono::seconds(60);

  [[nodiscard]] std::string catalog_path() const { return state_dir + "/catalog.db"; }
};

}  // namespace strewfs
