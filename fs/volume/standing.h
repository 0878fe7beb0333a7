#pragma once

#include <optional>
#include <span>
#include <string>

#include "fs/volume/volume.h"

namespace strewfs {

// How available stored data is at one moment, by the backends' corrected figures and without those
// that do not answer. Chances are unavailability. For one thread at a time.
class Standing {
 public:
  // What new data gets, with every backend up.
  struct Prospect {
    CodeSpec code;
    double target = 0;
    std::string problem;  // Why the target is out of reach, and the remedy; empty if it is met.
  };

  explicit Standing(Volume& volume);

  [[nodiscard]] const Topology& topology() const { return planner_.topology(); }
  [[nodiscard]] const std::vector<Member*>& members() const { return members_; }
  [[nodiscard]] double target_of(PackTarget target) const;
  [[nodiscard]] double catalog() const { return catalog_; }

  // Of the data alone.
  [[nodiscard]] double data(int k, std::span<const BackendId> backends);

  // How many of them answer.
  [[nodiscard]] int reachable(std::span<const BackendId> backends) const;

  // Whether data on them, with the catalog, meets its target and would survive what it must.
  [[nodiscard]] bool is_at_target(int k, std::span<const BackendId> backends, PackTarget target);

  [[nodiscard]] Prospect prospect(FileTarget target);

 private:
  [[nodiscard]] std::vector<std::size_t> nodes_of(std::span<const BackendId> backends) const;

  Planner planner_;
  std::vector<Member*> members_;
  std::vector<Member*> responsive_;
  double catalog_ = 1;
};

}  // namespace strewfs
