#pragma once

#include <map>
#include <optional>
#include <vector>

#include "backends/member.h"

namespace strewfs {

// What to assume when counting free space.
struct RoomTerms {
  bool keeps_headroom = true;
  // Bytes that count as deleted already. Only fragments count against a `capacity`.
  std::map<BackendId, std::uint64_t> freed_fragments;
  std::map<BackendId, std::uint64_t> freed_log;
};

// How much each member can still take, by its disk and by its `capacity`; nothing where neither
// sets a limit. Members on one filesystem share its free space.
std::vector<std::optional<std::uint64_t>> room_on(const std::vector<Member*>& members,
                                                  const std::map<BackendId, std::uint64_t>& stored,
                                                  const RoomTerms& terms);

// The smallest headroom that any of them has.
std::uint64_t least_headroom(const std::vector<Member*>& members);

}  // namespace strewfs
