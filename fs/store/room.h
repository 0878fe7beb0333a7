#pragma once

#include <map>
#include <optional>
#include <vector>

#include "backends/member.h"

namespace strewfs {

// How much each member can still take, by its disk and by its `capacity`; nothing where neither
// sets a limit. Members on one filesystem share its free space.
std::vector<std::optional<std::uint64_t>> room_on(const std::vector<Member*>& members,
                                                  const std::map<BackendId, std::uint64_t>& stored,
                                                  bool keep_headroom);

}  // namespace strewfs
