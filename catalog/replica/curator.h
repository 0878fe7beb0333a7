#pragma once

#include <stop_token>

#include "catalog/replica/writer.h"

namespace strewfs::replica {

// The slow work on a mounted volume's replicas that the keeper asks for. Nothing else waits while
// it runs. For one thread at a time.
class Curator {
 public:
  Curator(Writer& log, Fleet& fleet, Key volume_key, std::stop_token stop)
      : log_(log), fleet_(fleet), key_(std::move(volume_key)), stop_(std::move(stop)) {}

  // Gives the wanted replicas the log and its history from `history_from`, and then moves to them.
  [[nodiscard]] Status move_to(const Membership& wanted, Timestamp history_from);

  // Reads every copy of the log and its history, and replaces the bad ones.
  [[nodiscard]] Status scrub(Timestamp history_from);

  // Deletes what lies before the snapshot that `history_from` needs, once that and all after it are
  // verified on a quorum and a stored record says so.
  [[nodiscard]] Status trim(Timestamp history_from);

  // When the oldest snapshot was made to which `trim` could advance; nothing if there is none.
  [[nodiscard]] Result<std::optional<Timestamp>> next_trim_point();

  // Deletes the parts that earlier mounts stored of snapshots which they never finished.
  [[nodiscard]] Status remove_unfinished_snapshots();

  // Deletes the log from a backend that is no replica any more, if the replicas have all of it.
  [[nodiscard]] Status clear(Member& former, Timestamp history_from);

 private:
  [[nodiscard]] std::vector<Member*> members();
  [[nodiscard]] Result<Audit> look(const Membership& membership, const AuditOptions& options);
  [[nodiscard]] Status delete_before(Member& member, std::uint64_t sequence);

  Writer& log_;
  Fleet& fleet_;
  const Key key_;
  const std::stop_token stop_;
};

}  // namespace strewfs::replica
