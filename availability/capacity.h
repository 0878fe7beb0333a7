#pragma once

#include "availability/topology.h"

namespace strewfs {

// The pack bytes that the writable nodes can still take: in `code` while enough of them have room,
// and then in ever narrower codes with its parity. A node without a limit counts as a pebibyte.
std::uint64_t capacity_for(const Topology& topology, const Target& target, CodeSpec code);

}  // namespace strewfs
