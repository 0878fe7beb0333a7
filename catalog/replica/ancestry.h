#pragma once

#include <optional>

#include "catalog/replica/archive.h"
#include "catalog/replica/objects.h"

// How two records are related. The archive should prefer the backends that have `head`.
namespace strewfs::replica {

// Names one record. The hash tells apart two that a reverted machine gave the same position.
struct RecordId {
  Position position;
  std::optional<Digest> hash;
};

RecordId id_of(const Head& head);
RecordId predecessor_of(const Head& head);

enum class Ancestry : std::uint8_t {
  yes,
  no,
  unknown,  // The records between the two are gone, as when history has been trimmed.
};

// Whether `record` is `head` or one of the records that lead to it.
[[nodiscard]] Ancestry descends_from(Archive& archive, const Head& head, const RecordId& record);

// Before the records below `floor` are trimmed, stores on `replicas` where their epochs ended. That
// lets `descends_from` still tell an old backup from a diverged copy. Best effort.
void keep_epoch_ends(Archive& archive, const Head& head, std::uint64_t floor,
                     const std::vector<Member*>& replicas);

// Whether `tail`, from which `head` does not descend, may be what a writer left when it crashed or
// was fenced: records that were never acknowledged, and that a later epoch rightly passed over.
[[nodiscard]] bool is_abandoned_tail(Archive& archive, const Head& head, Head tail);

// A writer that the user has told to drop other histories claims an epoch at least this much
// higher.
inline constexpr std::uint64_t kGivingUpGap = 1U << 19U;

// Whether that has happened between an epoch and a later one.
[[nodiscard]] bool was_given_up(Epoch epoch, Epoch later);

// "record 41, written at 2026-03-14 15:09:26, 3 min ago".
std::string describe(const Head& head);

}  // namespace strewfs::replica
