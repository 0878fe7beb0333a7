#include "catalog/replica/survey.h"

#include <algorithm>
#include <ranges>

namespace strewfs::replica {
namespace {

// What `parse` makes of the names in a listing, highest first.
template <typename T>
std::vector<T> descending(const Archive::Listing& listing,
                          std::optional<T> (*parse)(std::string_view)) {
  std::vector<T> found;
  for (const std::string& name : std::views::keys(listing)) {
    if (const std::optional<T> value = parse(name)) found.push_back(*value);
  }
  std::ranges::sort(found, std::greater{});
  return found;
}

Status find_holder(Archive& archive, Survey& found) {
  found.highest = found.head.position().epoch;
  const Archive::Listing claims = archive.list(kClaimsFolder);
  for (const Epoch epoch : descending(claims, parse_epoch)) {
    if (epoch < found.highest) break;
    if (const auto claim = TRY(archive.fetch_if_whole(claim_name(epoch)))) {
      found.highest = epoch;
      found.claim = TRY(claim->as<Claim>());
      break;
    }
  }
  if (found.highest == Epoch{}) return {};
  const std::string suffix(kReleaseSuffix);
  found.released = claims.contains(epoch_name(found.highest) + suffix) &&
                   TRY(archive.fetch_if_whole(claim_name(found.highest) + suffix));
  return {};
}

}  // namespace

Result<Head> head_of(const Object& record) {
  return Head{TRY(record.as<Record>()).header, sha256(bytes_of(record.sealed))};
}

std::vector<Epoch> list_epochs(Archive& archive) {
  return descending(archive.list(kLogFolder), parse_epoch);
}

Result<Head> newest_record(Archive& archive, Epoch epoch) {
  for (const std::uint64_t folder : descending(archive.list(epoch_folder(epoch)), parse_number)) {
    const Archive::Listing records =
        archive.list(record_folder({epoch, folder * kRecordsInFolder}));
    for (const std::uint64_t sequence : descending(records, parse_number)) {
      if (sequence / kRecordsInFolder != folder) continue;
      if (const auto record = TRY(archive.fetch_if_whole(record_name({epoch, sequence})))) {
        return head_of(*record);
      }
    }
  }
  return Head{};
}

Result<Head> newest_head(Archive& archive) {
  Head head;
  for (const Epoch epoch : list_epochs(archive)) {
    head = TRY(newest_record(archive, epoch));
    if (head.sequence() != 0) break;
  }
  // A snapshot vouches for its last record, even where that is gone.
  const std::optional<Snapshot> snapshot = TRY(SnapshotFinder(archive).next());
  return snapshot && snapshot->head.position() > head.position() ? snapshot->head : head;
}

Result<Survey> survey(Archive& archive) {
  Survey found{.head = TRY(newest_head(archive))};
  TRY(find_holder(archive, found));
  archive.prefer(found.head.header.membership.ids());
  found.heard = archive.heard();
  return found;
}

Result<bool> is_claimed_above(Archive& archive, Epoch epoch) {
  for (const Epoch claimed : descending(archive.list(kClaimsFolder), parse_epoch)) {
    if (claimed <= epoch) break;
    if (TRY(archive.fetch_if_whole(claim_name(claimed)))) return true;
  }
  return false;
}

SnapshotFinder::SnapshotFinder(Archive& archive, std::uint64_t last) : archive_(archive) {
  for (const auto& [name, holders] : archive.list(kSnapshotsFolder)) {
    const std::optional<std::uint64_t> sequence = parse_snapshot_sequence(name);
    if (sequence && *sequence <= last) names_.emplace_back(*sequence, name);
  }
  std::ranges::sort(names_);
}

Result<std::optional<Snapshot>> SnapshotFinder::next() {
  while (!names_.empty()) {
    const std::string name = fmt::format("{}/{}", kSnapshotsFolder, names_.back().second);
    names_.pop_back();
    if (const auto manifest = TRY(archive_.fetch_if_whole(name)))
      return TRY(manifest->as<Snapshot>());
  }
  return std::nullopt;
}

}  // namespace strewfs::replica
