#pragma once

#include <vector>

#include "availability/simulator/world.h"
#include "base/bytes.h"

namespace strewfs::simulator {

struct StoredFragment {
  std::size_t node = 0;
  int column = 0;
  std::uint32_t generation = 0;  // Its node's, when it was stored.
  std::uint64_t listed_by = 0;   // A bit for each copy of the catalog.
};

struct StoredFile {
  CodeSpec code;
  std::vector<StoredFragment>
      fragments;              // None once it is lost. Managers may have made spare ones.
  std::uint64_t version = 0;  // Rises when all of them are replaced.
};

// The files as they truly are, and sums over them. For one thread at a time.
class Collection {
 public:
  struct Sums {
    double unavailable = 0;  // Files.
    double without_data = 0;
    double overhead = 0;
  };

  Collection(const Scenario& scenario, const World& world)
      : scenario_(scenario), world_(world), files_(scenario.files), parts_(scenario.files) {}

  [[nodiscard]] std::size_t size() const { return files_.size(); }
  [[nodiscard]] StoredFile& operator[](std::size_t file) { return files_[file]; }
  [[nodiscard]] const Sums& sums() const { return sums_; }

  [[nodiscard]] std::uint64_t fragment_bytes(CodeSpec code) const {
    return divide_up(scenario_.file_bytes, code.k);
  }

  [[nodiscard]] bool exists(const StoredFragment& fragment) const {
    return fragment.generation == world_.generation(fragment.node);
  }

  // Brings the sums up to date for one file, with these copies of the catalog up and current. True
  // if too few of its fragments exist.
  bool recount(std::size_t file, std::uint64_t catalogs);

 private:
  const Scenario& scenario_;
  const World& world_;
  std::vector<StoredFile> files_;
  std::vector<Sums> parts_;
  Sums sums_;
};

}  // namespace strewfs::simulator
