#include "catalog/replica/history.h"

#include <algorithm>

#include "base/time_text.h"

namespace strewfs::replica {
namespace {

Result<Head> find_record(Chain& chain, std::uint64_t sequence) {
  if (sequence == 0 || sequence > chain.head().sequence()) {
    return fail(Fault::invalid, "there is no record {}; the newest is {}", sequence,
                chain.head().sequence());
  }
  if (sequence < chain.head().header.floor) {
    return fail(Fault::invalid, "record {} is further back than keep_history; the oldest is {}",
                sequence, chain.head().header.floor);
  }
  Archive& archive = chain.archive();
  if (const Result<Position> position = chain.position_of(sequence)) {
    return head_of(TRY(archive.fetch(record_name(*position))));
  }
  // Behind a gap the chain is unknown, and the highest epoch is the best guess.
  for (const Epoch epoch : list_epochs(archive)) {
    if (const auto record = TRY(archive.fetch_if_whole(record_name({epoch, sequence}))))
      return head_of(*record);
  }
  return fail(Fault::not_found, "no backend that answers has record {}", sequence);
}

// By the clock that wrote the first record; zero if that is gone.
Result<Timestamp> creation_time(Archive& archive) {
  const std::vector<Epoch> epochs = list_epochs(archive);
  if (epochs.empty()) return Timestamp{};
  const auto first = TRY(archive.fetch_if_whole(record_name({epochs.back(), 1})));
  return first ? TRY(head_of(*first)).header.time : Timestamp{};
}

// Sequence zero if every record is later.
Result<Head> latest_until(Chain& chain, Timestamp time) {
  Head best;
  const auto consider = [&](const Head& head) {
    if (head.sequence() == 0 || head.header.time > time) return;
    const auto rank = [](const Head& one) { return std::pair(one.header.time, one.sequence()); };
    if (best.sequence() == 0 || rank(head) > rank(best)) best = head;
  };
  // Snapshots narrow it down to one stretch of the log.
  std::vector<Head> ends{chain.head()};
  SnapshotFinder finder(chain.archive(), chain.head().sequence());
  while (const std::optional<Snapshot> snapshot = TRY(chain.next_snapshot(finder)))
    ends.push_back(snapshot->head);
  if (chain.head().header.floor == 0) ends.emplace_back();
  consider(ends.back());
  Timestamp created = TRY(creation_time(chain.archive()));
  if (created > Timestamp::now()) created = {};
  for (std::size_t index = 0; index + 1 < ends.size(); ++index) {
    const Head& start = ends[index + 1];
    const Head& end = ends[index];
    consider(end);
    // A stretch is read if the time falls within it, or if its clock cannot be trusted.
    const bool began_before = start.sequence() == 0 || start.header.time <= time;
    const bool in_order = std::max(start.header.time, created) <= end.header.time &&
                          end.header.time <= Timestamp::now();
    if (in_order && !(began_before && end.header.time > time) && best.sequence() != 0) continue;
    if (in_order && !began_before) continue;
    TRY(chain.walk(start, end.sequence(), [&](const Head& head, const Payload&) -> Result<bool> {
      consider(head);
      return true;
    }));
  }
  return best;
}

}  // namespace

Result<Head> find_moment(Chain& chain, const Moment& moment, Timestamp oldest) {
  if (const auto* sequence = std::get_if<std::uint64_t>(&moment))
    return find_record(chain, *sequence);
  const Timestamp time = std::get<Timestamp>(moment);
  if (time < oldest) {
    return fail(
        Fault::invalid,
        "{} is further back than keep_history, which reaches to {}. `strewfs history` lists "
        "what is on offer.",
        format_time(time), format_time(oldest));
  }
  Head found = TRY(latest_until(chain, time));
  if (found.sequence() != 0) return found;
  return fail(
      Fault::invalid, "{} at {}. `strewfs history` lists what is on offer.",
      chain.head().header.floor == 0 ? "the volume did not exist" : "nothing is kept of the volume",
      format_time(time));
}

Result<History> list_history(Chain& chain, Timestamp oldest, std::size_t limit) {
  constexpr std::size_t kFetchedAtOnce = 32;
  History history{.first = std::max<std::uint64_t>(chain.head().header.floor, 1), .from = oldest};
  if (const Head base = TRY(latest_until(chain, oldest)); base.sequence() != 0) {
    history.first = base.sequence();
  } else {
    history.from = TRY(find_record(chain, history.first)).header.time;
  }
  for (std::uint64_t next = chain.head().sequence();
       next >= history.first && history.records.size() < limit;) {
    std::vector<std::string> names;
    for (; next >= history.first && names.size() < kFetchedAtOnce; --next) {
      names.push_back(record_name(TRY(chain.position_of(next))));
    }
    for (Result<Object>& object : chain.archive().fetch(names)) {
      RecordHeader header = TRY(TRY(std::move(object)).as<Record>()).header;
      const bool worth_showing =
          header.commit != RandomId{} || header.position.sequence == history.first;
      if (worth_showing && history.records.size() < limit)
        history.records.push_back(std::move(header));
    }
  }
  std::ranges::reverse(history.records);
  return history;
}

}  // namespace strewfs::replica
