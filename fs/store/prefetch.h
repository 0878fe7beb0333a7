#pragma once

#include <span>

#include "fs/store/pack_reader.h"

namespace strewfs {

struct PrefetchStep {
  std::size_t files = 0;     // How many are staged whole.
  std::uint64_t offset = 0;  // How far the next one is.
  std::uint64_t bytes = 0;   // What this step has put into the cache, or found there.
};

// Stages files in the cache, the first from `offset`, and stops after a bounded amount; call it
// again for the rest. Data that is not on the backends yet is passed over.
[[nodiscard]] Result<PrefetchStep> prefetch(Catalog& catalog, PackReader& reader,
                                            std::span<const InodeId> files, std::uint64_t offset);

}  // namespace strewfs
