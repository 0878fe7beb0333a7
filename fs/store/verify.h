#pragma once

#include <optional>
#include <string>
#include <vector>

#include "backends/fleet.h"
#include "catalog/rows.h"

namespace strewfs {

struct PackVerdict {
  std::vector<std::optional<Error>> fragments;  // By column: what is wrong with it.
  std::optional<Error> unreadable;              // Why some of what was stored cannot be had.
};

// Asks every backend for its fragment of the pack. Without `read_data` it authenticates the header
// and checks the length; with it, it authenticates every cell, and checks the decoded pack against
// its checksum and the parity against the data.
PackVerdict verify_pack(Fleet& fleet, const Key& volume_key, const Pack& pack, bool read_data);

// Reads one fragment whole, and authenticates its header and every cell. Fault::unreachable says
// nothing about the fragment.
[[nodiscard]] Status verify_fragment(Member& member, Duration timeout, const Key& volume_key,
                                     const Pack& pack, std::size_t column,
                                     const std::stop_token& stop);

}  // namespace strewfs
