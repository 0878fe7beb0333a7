#pragma once

#include <cstdint>
#include <stop_token>

#include "backends/backend.h"
#include "base/crypto.h"

// The space that a backend keeps for when it is full.
//
// Deleting files frees nothing until a record of that is stored, and a full backend takes no
// record. Headroom is space that strewfs leaves unused, which other programs may take. The reserve
// is real objects, which they cannot: a record or a claim that is refused deletes some and takes
// their place.
namespace strewfs {

// Enough for the records of some thousands of deletions.
inline constexpr std::uint64_t kSmallestReserve = 320 * kKiB;

// What writers of file data leave free on storage of this size.
std::uint64_t headroom_for(std::uint64_t total);

// Stores the pieces that are missing from a reserve of about `bytes`.
[[nodiscard]] Status fill_reserve(Backend& backend, const Key& volume_key, std::uint64_t bytes,
                                  const std::stop_token& stop);

// The last piece is only for a claim, so that a full volume can still be mounted for writing.
enum class ReserveFor : bool { record, claim };

// Deletes the smallest piece. False if none is left for that purpose.
[[nodiscard]] Result<bool> spend_reserve(Backend& backend, ReserveFor purpose,
                                         const std::stop_token& stop);

}  // namespace strewfs
