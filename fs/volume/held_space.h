#pragma once

#include <optional>
#include <string>
#include <vector>

#include "catalog/inventory.h"
#include "fs/volume/volume.h"

namespace strewfs {

// Something other than the volume's files that takes up space on the backends.
struct HeldSpace {
  std::string reason;                  // One of the words that docs/commands.md lists.
  std::optional<std::uint64_t> bytes;  // Where that is known.
  std::string message;                 // What it is, and how to release it.
};

// Empty unless the volume has a keeper. It asks no backend.
[[nodiscard]] Result<std::vector<HeldSpace>> find_held_space(Volume& volume, const Usage& usage,
                                                             Inventory& inventory);

}  // namespace strewfs
