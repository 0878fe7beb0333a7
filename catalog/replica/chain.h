#pragma once

#include <functional>
#include <map>

#include "catalog/replica/survey.h"

namespace strewfs::replica {

// The records that lead to one head. Others that lie beside them, left by writers that were fenced
// or died, are not part of it. For one thread at a time.
class Chain {
 public:
  // Takes a record; false stops the walk.
  using Visit = std::function<Result<bool>(const Head&, const Payload&)>;

  Chain(Archive& archive, Head head);

  [[nodiscard]] Archive& archive() const { return archive_; }
  [[nodiscard]] const Head& head() const { return head_; }

  // Requires a sequence from 1 to the head's. Fault::not_found if a whole epoch in between is gone.
  [[nodiscard]] Result<Position> position_of(std::uint64_t sequence);

  [[nodiscard]] bool contains(Position position);

  // The last record of each epoch before the head's, back to `sequence` or as far as is known.
  [[nodiscard]] std::vector<Position> epoch_ends(std::uint64_t sequence);

  // The epoch with that number, if the chain is known to pass through one.
  [[nodiscard]] std::optional<Epoch> epoch_numbered(std::uint64_t number);

  // The next snapshot from `finder` that is on this chain, and not below its floor.
  [[nodiscard]] Result<std::optional<Snapshot>> next_snapshot(SnapshotFinder& finder);

  // Visits the records after `from`, which is on the chain, up to `last`; each must name the hash
  // of the one before. Fault::not_found, saying what can still be reached, at a gap.
  [[nodiscard]] Status walk(Head from, std::uint64_t last, const Visit& visit);

 private:
  void learn(const RecordHeader& header);

  Archive& archive_;
  Head head_;
  std::map<std::uint64_t, Epoch> epochs_;  // By their first sequence.
  Position unexplored_;                    // The last record before those epochs.
};

}  // namespace strewfs::replica
