#pragma once

#include <cstdint>
#include <string_view>

// What the remote drivers share for telling how much space a server has.
namespace strewfs {

// A DiskSpace::device for storage on a server. It is never zero and never a local device number.
// Two are equal if `identity` is, and `bytes` agrees in its four highest bits, so that figures from
// slightly different moments usually match and figures that differ by an eighth never do.
[[nodiscard]] std::uint64_t remote_device(std::string_view identity, std::uint64_t bytes);

// Whether a server's error code or message says that its disk is full or a storage quota is used
// up. Case, blanks and punctuation do not count. A limit on traffic or requests is not such a
// quota.
[[nodiscard]] bool says_storage_is_full(std::string_view text);

}  // namespace strewfs
