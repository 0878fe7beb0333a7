#pragma once

#include <variant>
#include <vector>

#include "catalog/replica/chain.h"

// The past states of a volume: one for each record.
namespace strewfs::replica {

// A time, or a record's sequence.
using Moment = std::variant<Timestamp, std::uint64_t>;

// The record that shows the volume as it was then: for a time, the one stamped latest but not after
// it, so that a stretch written with a wrong clock hides no other. Fault::invalid if there is none,
// or if the time is before `oldest`.
[[nodiscard]] Result<Head> find_moment(Chain& chain, const Moment& moment, Timestamp oldest);

struct History {
  std::vector<RecordHeader> records;  // The newest, oldest first; only those that change something.
  std::uint64_t first = 0;            // The oldest record on offer.
  Timestamp from;                     // The oldest time on offer.
};

// At most `limit` records, back to the one that was current at `oldest`.
[[nodiscard]] Result<History> list_history(Chain& chain, Timestamp oldest, std::size_t limit);

}  // namespace strewfs::replica
