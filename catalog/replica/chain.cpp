#include "catalog/replica/chain.h"

#include <algorithm>

namespace strewfs::replica {
namespace {

Failure gap(std::uint64_t sequence, std::uint64_t last_good, const std::string& why) {
  const std::string way_back =
      last_good == 0
          ? ""
          : fmt::format(
                " `--at record:{0}` shows the volume as it was before, and `strewfs reform --keep "
                "record:{0}` makes that the present.",
                last_good);
  return fail(Fault::not_found,
              "the catalog's log has a gap at record {}: {}. Nothing was changed. Bring back the "
              "backends that had it, or the state_dir that wrote it.{}",
              sequence, why, way_back);
}

}  // namespace

Chain::Chain(Archive& archive, Head head) : archive_(archive), head_(std::move(head)) {
  learn(head_.header);
}

void Chain::learn(const RecordHeader& header) {
  epochs_[header.continues.sequence + 1] = header.position.epoch;
  unexplored_ = header.continues;
}

Result<Position> Chain::position_of(std::uint64_t sequence) {
  require(sequence > 0 && sequence <= head_.sequence(), "a record that the chain has");
  while (sequence < unexplored_.sequence) {
    // Any record of an epoch says where the epoch began.
    const auto last = TRY(archive_.fetch_if_whole(record_name(unexplored_)));
    const Head witness = TRY(last ? head_of(*last) : newest_record(archive_, unexplored_.epoch));
    if (witness.sequence() == 0 || witness.header.continues >= unexplored_) {
      return fail(
          Fault::not_found,
          "the catalog's log has a gap: no backend that answers has record {} or any other "
          "of its epoch. Nothing was changed. Bring back the backends that had them, or the "
          "state_dir that wrote them. `--at record:N` may still reach earlier records.",
          unexplored_.sequence);
    }
    learn(witness.header);
  }
  if (sequence == unexplored_.sequence) return unexplored_;
  return Position{std::prev(epochs_.upper_bound(sequence))->second, sequence};
}

bool Chain::contains(Position position) {
  if (position.sequence == 0 || position.sequence > head_.sequence()) return position.sequence == 0;
  const Result<Position> ours = position_of(position.sequence);
  return ours && *ours == position;
}

std::vector<Position> Chain::epoch_ends(std::uint64_t sequence) {
  std::ignore = position_of(std::clamp<std::uint64_t>(sequence, 1, head_.sequence()));
  std::vector<Position> ends;
  if (unexplored_.sequence != 0) ends.push_back(unexplored_);
  for (auto epoch = epochs_.begin(); std::next(epoch) != epochs_.end(); ++epoch)
    ends.push_back({epoch->second, std::next(epoch)->first - 1});
  return ends;
}

std::optional<Epoch> Chain::epoch_numbered(std::uint64_t number) {
  while (unexplored_.epoch.number > number && unexplored_.sequence > 1 &&
         position_of(unexplored_.sequence - 1)) {
  }
  if (unexplored_.epoch.number == number) return unexplored_.epoch;
  for (const auto& [first, epoch] : epochs_) {
    if (epoch.number == number) return epoch;
  }
  return std::nullopt;
}

Result<std::optional<Snapshot>> Chain::next_snapshot(SnapshotFinder& finder) {
  while (std::optional<Snapshot> snapshot = TRY(finder.next())) {
    if (snapshot->head.sequence() < head_.header.floor) break;
    if (contains(snapshot->head.position())) return snapshot;
  }
  return std::nullopt;
}

Status Chain::walk(Head from, std::uint64_t last, const Visit& visit) {
  constexpr std::uint64_t kFetchedAtOnce = 32;
  while (from.sequence() < last) {
    std::vector<std::string> names;
    for (std::uint64_t next = from.sequence() + 1; next <= last && names.size() < kFetchedAtOnce;
         ++next) {
      names.push_back(record_name(TRY(position_of(next))));
    }
    for (const Result<Object>& object : archive_.fetch(names)) {
      if (!object && object.error().fault == Fault::newer) return Failure(object.error());
      if (!object) return gap(from.sequence() + 1, from.sequence(), object.error().message);
      Record record = TRY(object->as<Record>());
      if (record.header.previous != from.hash) {
        return gap(from.sequence() + 1, from.sequence(), "it does not follow the one before");
      }
      from = {std::move(record.header), sha256(bytes_of(object->sealed))};
      if (!TRY(visit(from, record.payload))) return {};
    }
  }
  return {};
}

}  // namespace strewfs::replica
