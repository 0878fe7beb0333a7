#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "base/clock.h"
#include "base/error.h"
#include "catalog/cluster/board.h"

// The messages of etcd's JSON gateway. Keys are given and returned without the volume's `prefix`.
// No I/O: whatever is not a well-formed answer is a failure.
namespace strewfs::cluster::gateway {

struct Reply {
  std::uint64_t cluster = 0;  // Which etcd it is.
  Revision revision = 0;
  bool succeeded = false;     // Of a change.
  std::vector<Event> events;  // Those that a watch has seen, or the keys that were read.
  bool more = false;          // There are further keys to read.
  bool compacted = false;     // A watch began at a revision that is gone.
  bool cancelled = false;
  LeaseId lease = 0;
  std::int64_t seconds_to_live = 0;  // Zero for a lease that has ended.
};

// At most `limit` keys; as of `revision`, unless that is zero.
std::string range_request(const std::string& prefix, const Keys& keys, Revision revision,
                          int limit);

// If a guard fails, the reply has the key `otherwise` instead.
std::string change_request(const std::string& prefix, const Change& change,
                           const std::string& otherwise);

std::string watch_request(const std::string& prefix, Revision from);
std::string grant_request(Duration time_to_live);
std::string lease_request(LeaseId lease);
std::string compaction_request(Revision revision);

// Any answer, or one line of a stream. Fault::not_found if it says that a lease is unknown.
[[nodiscard]] Result<Reply> parse_reply(const std::string& prefix, std::string_view text);

}  // namespace strewfs::cluster::gateway
