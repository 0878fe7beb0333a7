#pragma once

#include <algorithm>
#include <string>
#include <vector>

#include "catalog/catalog.h"

// `mount --at`, `get` and `check` each work in a folder under state_dir's `views`, which they keep
// locked. There they list the packs that they show, and the keeper leaves those alone.
namespace strewfs {

[[nodiscard]] Status publish_packs_in_use(Disk& disk, const std::string& view_folder,
                                          Catalog& catalog);

// The views that are open at one moment.
class OpenViews {
 public:
  [[nodiscard]] static OpenViews find(const std::string& state_dir);

  // The folders of those views, without reading their lists.
  [[nodiscard]] static std::vector<std::string> folders(const std::string& state_dir);

  [[nodiscard]] bool need(PackId pack) const {
    return has_unlisted_ || std::ranges::binary_search(packs_, pack);
  }

 private:
  std::vector<PackId> packs_;
  bool has_unlisted_ = false;  // A view that is still opening may turn out to need any pack.
};

}  // namespace strewfs
