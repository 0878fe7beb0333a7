#include "catalog/replica/curator.h"

#include <algorithm>
#include <ranges>

#include "backends/drafts.h"
#include "backends/removal.h"
#include "base/log.h"
#include "base/text.h"
#include "catalog/replica/forks.h"

namespace strewfs::replica {
namespace {

// Lists what one backend holds of the log before a record.
class Remains {
 public:
  Remains(Archive& archive, std::uint64_t sequence, std::uint64_t epoch)
      : archive_(archive), sequence_(sequence), epoch_(epoch) {}

  // In an order in which deleting may stop at any point: a manifest goes before its parts.
  std::vector<std::string> manifests() {
    std::vector<std::string> found;
    for (const std::string& name : names_in(kSnapshotsFolder)) {
      if (parse_snapshot_sequence(object_of(name)).value_or(sequence_) < sequence_) {
        found.push_back(fmt::format("{}/{}", kSnapshotsFolder, name));
      }
    }
    return found;
  }

  std::vector<std::string> parts() {
    std::vector<std::string> found;
    for (const std::string& snapshot : names_in(kPartsFolder)) {
      const std::size_t dash = snapshot.find('-');
      if (dash == std::string::npos || !snapshot.ends_with('/') ||
          parse_number(snapshot.substr(0, dash)).value_or(UINT64_MAX) > epoch_ ||
          parse_snapshot_sequence(snapshot.substr(dash + 1)).value_or(sequence_) >= sequence_) {
        continue;
      }
      add_parts(snapshot, found);
    }
    return found;
  }

  // The parts from earlier epochs that no manifest names, whatever their sequence.
  std::vector<std::string> unfinished() {
    const std::vector<std::string> manifests = names_in(kSnapshotsFolder);
    std::vector<std::string> found;
    for (const std::string& snapshot : names_in(kPartsFolder)) {
      const std::size_t dash = snapshot.find('-');
      if (dash == std::string::npos || !snapshot.ends_with('/') ||
          parse_number(snapshot.substr(0, dash)).value_or(UINT64_MAX) >= epoch_) {
        continue;
      }
      const std::string manifest = snapshot.substr(dash + 1, snapshot.size() - dash - 2);
      if (std::ranges::count(manifests, manifest) == 0) add_parts(snapshot, found);
    }
    return found;
  }

  // All but `spared`. Without its newest record, a former replica would let an older one pass for
  // the head.
  std::vector<std::string> records(Position spared) {
    std::vector<std::string> found;
    for (const Epoch epoch : list_epochs(archive_)) {
      for (const std::string& name : names_in(epoch_folder(epoch))) {
        const std::optional<std::uint64_t> folder = parse_number(name);
        if (!folder || epoch.number > epoch_ || *folder > sequence_ / kRecordsInFolder) continue;
        const std::string path = record_folder({epoch, *folder * kRecordsInFolder});
        for (const std::string& record : names_in(path)) {
          const Position position{epoch, parse_number(object_of(record)).value_or(sequence_)};
          if (position.sequence < sequence_ && position < spared) {
            found.push_back(fmt::format("{}/{}", path, record));
          }
        }
      }
    }
    return found;
  }

 private:
  // `snapshot` is a folder as kPartsFolder lists it.
  void add_parts(const std::string& snapshot, std::vector<std::string>& found) {
    const std::string folder =
        fmt::format("{}/{}", kPartsFolder, snapshot.substr(0, snapshot.size() - 1));
    for (const std::string& part : names_in(folder)) {
      if (parse_number(object_of(part))) found.push_back(fmt::format("{}/{}", folder, part));
    }
  }

  std::vector<std::string> names_in(const std::string& folder) {
    std::vector<std::string> names;
    for (const auto& [name, holders] : archive_.list(folder)) names.push_back(name);
    return names;
  }

  Archive& archive_;
  const std::uint64_t sequence_;
  const std::uint64_t epoch_;
};

}  // namespace

std::vector<Member*> Curator::members() {
  return members_on_history(fleet_, key_, log_.head(), stop_);
}

Result<Audit> Curator::look(const Membership& membership, const AuditOptions& options) {
  Archive archive(fleet_, key_, members(), stop_);
  Chain chain(archive, log_.head());
  Audit found = TRY(audit(chain, membership, options));
  if (!chain.head().header.meets_every_quorum(archive.heard())) {
    return fail(Fault::unreachable, "too few of the catalog's replicas answer{}",
                fleet_.describe_problems());
  }
  if (found.lost) log_.renew_base(*found.lost);
  if (found.copied > 0) {
    log::info("gave the catalog's replicas {} that they lacked", count_of(found.copied, "object"));
  }
  return found;
}

Status Curator::move_to(const Membership& wanted, Timestamp history_from) {
  TRY(look(wanted, {.history_from = history_from, .mend = true}));
  return log_.amend({.membership = wanted}, stop_);
}

Status Curator::scrub(Timestamp history_from) {
  TRY(look(log_.head().header.membership,
           {.history_from = history_from, .read_copies = true, .mend = true}));
  return {};
}

Status Curator::trim(Timestamp history_from) {
  const Head head = log_.head();
  Archive archive(fleet_, key_, members(), stop_);
  Chain chain(archive, head);
  SnapshotFinder finder(archive, head.sequence());
  std::optional<Snapshot> base;
  do {
    base = TRY(chain.next_snapshot(finder));
  } while (base && base->head.header.time > history_from);

  if (base && base->head.sequence() > head.header.floor) {
    const Audit found = TRY(look(
        head.header.membership, {.history_from = history_from, .read_copies = true, .mend = true}));
    // Since `base` was found, a newer one may have been stored, or the one backend that showed it
    // have fallen silent.
    const bool is_verified = found.base >= base->head.sequence();
    if (!is_verified || found.lost || found.below_quorum > 0 || found.lost_history > 0) {
      return fail(Fault::failed, "the catalog's history is kept until its replicas are whole");
    }
    keep_epoch_ends(archive, head, found.base, archive.members_among(head.header.membership.ids()));
    TRY(log_.amend({.floor = found.base}, stop_));
  }
  const std::uint64_t floor = log_.head().header.floor;
  if (floor == 0) return {};
  // One backend that refuses must not keep the others from being freed.
  Status deleted;
  for (Member* member : members()) {
    if (Status own = delete_before(*member, floor); deleted) deleted = std::move(own);
  }
  return deleted;
}

Result<std::optional<Timestamp>> Curator::next_trim_point() {
  const Head head = log_.head();
  Archive archive(fleet_, key_, members(), stop_);
  Chain chain(archive, head);
  SnapshotFinder finder(archive, head.sequence());
  std::optional<Timestamp> oldest;
  while (const std::optional<Snapshot> snapshot = TRY(chain.next_snapshot(finder))) {
    if (snapshot->head.sequence() > head.header.floor) oldest = snapshot->head.header.time;
  }
  return oldest;
}

Status Curator::remove_unfinished_snapshots() {
  const Head head = log_.head();
  const std::vector<Member*> all = members();
  Archive archive(fleet_, key_, all, stop_);
  std::vector<std::string> unfinished =
      Remains(archive, 0, head.position().epoch.number).unfinished();
  if (unfinished.empty()) return {};

  // A listing may have missed a manifest, so only what recovery provably does not use is deleted.
  const Audit found = TRY(look(head.header.membership, {}));
  if (found.lost || found.below_quorum > 0) return {};
  if (found.snapshot) {
    std::erase_if(unfinished, [folder = found.snapshot->parts_folder() + "/"](const auto& part) {
      return part.starts_with(folder);
    });
  }
  Status deleted;
  for (Member* member : all) {
    if (Status own = remove_all(*member, unfinished, fleet_.io_timeout(), stop_); deleted)
      deleted = std::move(own);
  }
  return deleted;
}

Status Curator::clear(Member& former, Timestamp history_from) {
  const Head head = log_.head();
  require(!head.header.membership.ids().contains(former.id()), "a backend that is no replica");
  const Audit found =
      TRY(look(head.header.membership, {.history_from = history_from, .mend = true}));
  if (!head.header.former.replicas.empty() || found.lost || found.below_quorum > 0) {
    return fail(Fault::failed, "{} keeps the catalog until its new replicas are whole",
                quote(former.name()));
  }
  return delete_before(former, head.sequence() + 1);
}

Status Curator::delete_before(Member& member, std::uint64_t sequence) {
  Archive archive(fleet_, key_, {&member}, stop_);
  Position newest;
  for (const Epoch epoch : list_epochs(archive)) {
    newest = TRY(newest_record(archive, epoch)).position();
    if (newest.sequence != 0) break;
  }
  Remains remains(archive, sequence, log_.head().position().epoch.number);
  const std::array stages{remains.manifests(), remains.parts(), remains.records(newest)};
  if (archive.heard().empty()) {
    return fail(Fault::unreachable, "cannot list the catalog on {}", quote(member.name()));
  }
  for (const std::vector<std::string>& names : stages) {
    TRY(remove_all(member, names, fleet_.io_timeout(), stop_));
  }
  return {};
}

}  // namespace strewfs::replica
