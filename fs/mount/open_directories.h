#pragma once

#include <cstdint>
#include <mutex>
#include <unordered_map>

#include "fs/volume/handles.h"
#include "fs/volume/tree.h"

namespace strewfs {

struct OpenDirectory {
  Tree::Listing listing;
  Handle handle = 0;
};

// The directories that the kernel has open, by the number it knows them by. They are owned here
// because a mount that ends releases none of them. Safe from any thread.
class OpenDirectories {
 public:
  [[nodiscard]] std::uint64_t add(const OpenDirectory& directory);

  // Valid until `remove`; the kernel lists through one number from one thread at a time. Throws
  // std::out_of_range for a number that is not open.
  [[nodiscard]] OpenDirectory& at(std::uint64_t number);

  void remove(std::uint64_t number);

 private:
  std::mutex mutex_;
  std::uint64_t last_number_ = 0;
  std::unordered_map<std::uint64_t, OpenDirectory> directories_;
};

}  // namespace strewfs
