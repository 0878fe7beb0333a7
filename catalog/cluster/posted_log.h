#pragma once

#include "catalog/cluster/session.h"
#include "catalog/replica/appender.h"

// The newest records of the log as they stand in etcd: the very bytes that the backends get.
namespace strewfs::cluster {

// The newest record's sequence; zero if etcd has no log.
[[nodiscard]] std::uint64_t newest_posted(const Board& board);

struct Posted {
  LeaseId author = 0;
  std::string sealed;
};

// Nothing if it is yet to come, or has been trimmed.
[[nodiscard]] std::optional<Posted> find_posted(const Board& board, std::uint64_t sequence);

struct Opened {
  Head head;
  replica::Payload payload;
};

// Fault::corrupt unless it is authentic and follows `previous`.
[[nodiscard]] Result<Opened> open_posted(const Key& volume_key, const Head& previous,
                                         const Posted& posted);

// The newest record that some machine has seen stored on the backends; nothing if etcd has no log.
[[nodiscard]] Result<std::optional<Head>> marked_archived(const Session& session);

// Marks `head`, unless a later one is, and trims the records before it but for the last few.
[[nodiscard]] Status mark_archived(Session& session, const Head& head);

// Replaces whatever log etcd has by one that ends at `head`, which is stored. No other machine may
// be enrolled.
[[nodiscard]] Status begin_log(Session& session, const Head& head);

[[nodiscard]] Status erase_log(Session& session);

// While one machine has the floor, no other posts. Posting gives it up.
[[nodiscard]] bool may_post(const Board& board, LeaseId machine);
[[nodiscard]] Status take_floor(Session& session);
[[nodiscard]] Status yield_floor(Session& session);

// A larger record goes in pieces, which takes the floor.
inline constexpr std::size_t kLargestPiece = 512 * kKiB;

// Posts it if the record before is still the newest. As with Session::change, the board tells.
[[nodiscard]] Result<bool> post(Session& session, const replica::SealedRecord& record);

// Machines take turns at snapshots: none is due until the log has grown by `weight` after a claim.
[[nodiscard]] bool is_snapshot_due(const Session& session, const Head& head);
[[nodiscard]] Result<bool> claim_snapshot(Session& session, const Head& head, std::uint64_t weight);

}  // namespace strewfs::cluster
