#pragma once

#include <optional>

#include "catalog/replica/archive.h"
#include "catalog/replica/objects.h"

// Finding out, by reading alone, where the log stands and who holds it. Objects that do not
// authenticate are passed over; one in a newer format fails the whole look with Fault::newer.
namespace strewfs::replica {

// A writer that cannot be sure of the head claims an epoch this much higher. Then no epoch that
// only the lost replicas saw can win, and should they return, the claim tells that they were left
// behind.
inline constexpr std::uint64_t kForcedEpochGap = 1U << 20U;

struct Survey {
  // The newest record of the highest epoch that has one.
  Head head;
  BackendSet heard;

  Epoch highest;               // Of all claims and records.
  std::optional<Claim> claim;  // Of that epoch.
  bool released = true;

  // Whether `newest`, which is this head or one known to be later, is the true head.
  [[nodiscard]] bool is_sure_of(const Head& newest) const {
    return newest.header.meets_every_quorum(heard) &&
           highest.number < newest.position().epoch.number + kForcedEpochGap;
  }
};

[[nodiscard]] Result<Survey> survey(Archive& archive);

// Only the survey's `head`.
[[nodiscard]] Result<Head> newest_head(Archive& archive);

// Whether anyone has a claim above `epoch`.
[[nodiscard]] Result<bool> is_claimed_above(Archive& archive, Epoch epoch);

[[nodiscard]] Result<Head> head_of(const Object& record);

// Sequence zero if the epoch has no good record.
[[nodiscard]] Result<Head> newest_record(Archive& archive, Epoch epoch);

// The epochs that have a folder of records, highest first.
std::vector<Epoch> list_epochs(Archive& archive);

// Reads the manifests of snapshots one by one, newest first.
class SnapshotFinder {
 public:
  // It passes over those after record `last`.
  explicit SnapshotFinder(Archive& archive, std::uint64_t last = UINT64_MAX);

  [[nodiscard]] Result<std::optional<Snapshot>> next();

 private:
  Archive& archive_;
  std::vector<std::pair<std::uint64_t, std::string>> names_;  // Oldest first.
};

}  // namespace strewfs::replica
