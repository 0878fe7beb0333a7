#include "catalog/replica/ancestry.h"

#include <algorithm>

#include "backends/removal.h"
#include "base/time_text.h"
#include "catalog/replica/chain.h"
#include "catalog/replica/survey.h"

namespace strewfs::replica {
namespace {

std::optional<Head> read_head(Archive& archive, Position position) {
  const Result<Object> record = archive.fetch(record_name(position));
  const Result<Head> head = record ? head_of(*record) : Failure(record.error());
  return head ? std::optional(*head) : std::nullopt;
}

Ancestry compare(const RecordId& ours, const RecordId& record) {
  const bool same = ours.position == record.position && (!record.hash || ours.hash == record.hash);
  return same ? Ancestry::yes : Ancestry::no;
}

std::string end_name(Position end) {
  return fmt::format("{}/{}-{:x}", kEpochEndsFolder, epoch_name(end.epoch), end.sequence);
}

std::optional<Position> parse_end(std::string_view name) {
  const std::size_t dash = name.rfind('-');
  if (dash == std::string_view::npos) return std::nullopt;
  const std::optional<Epoch> epoch = parse_epoch(name.substr(0, dash));
  const std::optional<std::uint64_t> sequence = parse_number(name.substr(dash + 1));
  return epoch && sequence ? std::optional(Position{*epoch, *sequence}) : std::nullopt;
}

// By the ends of trimmed epochs that the preferred backends have.
Ancestry look_up_end(Archive& archive, Position record) {
  Ancestry found = Ancestry::unknown;
  for (const auto& [name, holders] : archive.list(kEpochEndsFolder)) {
    const std::optional<Position> end = parse_end(name);
    const bool is_preferred = std::ranges::any_of(holders, [&](const auto& holder) {
      return archive.preferred().contains(holder.first->id());
    });
    if (!end || end->epoch.number != record.epoch.number || !is_preferred) continue;
    if (!archive.fetch(end_name(*end))) continue;
    if (end->epoch == record.epoch && end->sequence >= record.sequence) return Ancestry::yes;
    found = Ancestry::no;
  }
  return found;
}

}  // namespace

void keep_epoch_ends(Archive& archive, const Head& head, std::uint64_t floor,
                     const std::vector<Member*>& replicas) {
  constexpr std::size_t kMostKept = 4096;
  for (const Position end : Chain(archive, head).epoch_ends(head.header.floor)) {
    if (end.sequence < head.header.floor || end.sequence >= floor) continue;
    archive.store(end_name(end), archive.seal(end_name(end), ""), replicas);
  }

  std::vector<Position> ends;
  for (const auto& [name, holders] : archive.list(kEpochEndsFolder)) {
    if (const std::optional<Position> end = parse_end(name)) ends.push_back(*end);
  }
  std::ranges::sort(ends, std::greater{});
  for (std::size_t index = kMostKept; index < ends.size(); ++index) {
    for (Member* replica : replicas) discard(*replica, end_name(ends[index]));
  }
}

RecordId id_of(const Head& head) { return {head.position(), head.hash}; }

RecordId predecessor_of(const Head& head) {
  const RecordHeader& header = head.header;
  if (head.sequence() == 0) return {};
  const bool begins_epoch = header.continues.sequence + 1 == head.sequence();
  return {begins_epoch ? header.continues : Position{header.position.epoch, head.sequence() - 1},
          header.previous};
}

Ancestry descends_from(Archive& archive, const Head& head, const RecordId& record) {
  const std::uint64_t sequence = record.position.sequence;
  if (sequence == 0) return Ancestry::yes;
  if (record.position > head.position() || sequence > head.sequence()) return Ancestry::no;
  if (sequence == head.sequence()) return compare(id_of(head), record);
  if (sequence + 1 == head.sequence()) return compare(predecessor_of(head), record);

  if (sequence < head.header.floor && record.position.epoch != head.position().epoch) {
    if (const Ancestry known = look_up_end(archive, record.position); known != Ancestry::unknown)
      return known;
  }

  Chain chain(archive, head);
  const Result<Position> next = chain.position_of(sequence + 1);
  if (const auto successor = next ? read_head(archive, *next) : std::nullopt) {
    return compare(predecessor_of(*successor), record);
  }
  const Result<Position> position = chain.position_of(sequence);
  if (!position) return Ancestry::unknown;
  return *position == record.position ? Ancestry::yes : Ancestry::no;
}

// A writer begins a record only when its last one is acknowledged, but the first record of an epoch
// may follow one that never was. So a tail is one record, with any first records on top of it.
bool is_abandoned_tail(Archive& archive, const Head& head, Head tail) {
  constexpr int kLongestTail = 16;
  if (tail.position().epoch.number >= head.position().epoch.number) return false;
  Chain chain(archive, head);
  for (int length = 1; length <= kLongestTail; ++length) {
    // Within one history, two epochs that both write never have the same number.
    const Epoch epoch = tail.position().epoch;
    const RecordId base = predecessor_of(tail);
    if (chain.epoch_numbered(epoch.number).value_or(epoch) != epoch) return false;
    if (descends_from(archive, head, base) != Ancestry::no) return true;
    if (base.position.epoch == epoch) return false;

    const std::optional<Head> before = read_head(archive, base.position);
    if (!before) return true;  // Nothing shows that it was ever acknowledged.
    tail = *before;
  }
  return false;
}

// A forced reform leaves twice the gap, as the backends that it gave up on may have gone on since.
static_assert(2 * kGivingUpGap == kForcedEpochGap);

bool was_given_up(Epoch epoch, Epoch later) { return epoch.number + kGivingUpGap <= later.number; }

std::string describe(const Head& head) {
  return fmt::format("record {}, written {}", head.sequence(),
                     describe_time(head.header.time, Timestamp::now()));
}

}  // namespace strewfs::replica
