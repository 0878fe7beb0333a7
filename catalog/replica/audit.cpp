#include "catalog/replica/audit.h"

#include <algorithm>
#include "catalog/replica/forks.h"

namespace strewfs::replica {
namespace {

class Auditor {
 public:
  Auditor(Chain& chain, const Membership& membership, const AuditOptions& options)
      : chain_(chain), archive_(chain.archive()), membership_(membership), options_(options) {
    result_.complete = membership.ids();
    for (const BackendId id : result_.complete) result_.lacking[id] = 0;
  }

  Result<Audit> run() {
    // From the newest back, so that what matters most is mended first.
    SnapshotFinder finder(archive_, chain_.head().sequence());
    std::uint64_t last = chain_.head().sequence();
    while (true) {
      const std::optional<Snapshot> snapshot = TRY(chain_.next_snapshot(finder));
      const std::uint64_t base = snapshot ? snapshot->head.sequence() : 0;
      if (needed_) result_.snapshot = snapshot;
      result_.base = base;
      if (snapshot) TRY(look_at_snapshot(*snapshot));
      TRY(look_at_records(base + 1, last));
      if (!snapshot || !options_.history_from || base <= chain_.head().header.floor ||
          snapshot->head.header.time <= *options_.history_from) {
        return result_;
      }
      last = base;
      needed_ = false;
    }
  }

 private:
  Status look_at_snapshot(const Snapshot& snapshot) {
    BackendSet whole = membership_.ids();
    for (std::uint64_t part = 0; part < snapshot.parts; ++part) {
      const BackendSet holders = TRY(look_at(snapshot.part_name(part), membership_.ids()));
      std::erase_if(whole, [&](BackendId id) { return !holders.contains(id); });
    }
    TRY(look_at(snapshot.name(), whole));
    return {};
  }

  Status look_at_records(std::uint64_t first, std::uint64_t last) {
    for (std::uint64_t sequence = last; sequence >= first; --sequence) {
      const Result<Position> position = chain_.position_of(sequence);
      if (!position && position.error().fault == Fault::newer) return Failure(position.error());
      if (!position) {
        note_lost(position.error());
        break;
      }
      TRY(look_at(record_name(*position), membership_.ids()));
    }
    return {};
  }

  // Returns the backends that have the object in the end. Only `eligible` ones are given it.
  Result<BackendSet> look_at(const std::string& name, const BackendSet& eligible) {
    if (archive_.abandoned()) return fail(Fault::failed, "the audit was abandoned");
    const std::map<Member*, std::uint64_t> sizes = listed(name);
    std::optional<Object> good;
    BackendSet holders;
    const bool agreed = std::ranges::all_of(sizes, [&](const auto& copy) {
      return copy.second == sizes.begin()->second && copy.second > 0;
    });
    for (const auto& [member, size] : sizes) {
      if (options_.read_copies || !agreed) {
        Result<Object> copy = archive_.fetch(name, {member});
        if (!copy && copy.error().fault == Fault::newer) return Failure(copy.error());
        if (!copy) continue;
        good = std::move(*copy);
      }
      holders.insert(member->id());
    }

    std::vector<Member*> wanting = archive_.members_among(eligible);
    std::erase_if(wanting, [&](const Member* member) { return holders.contains(member->id()); });
    if (options_.mend && !wanting.empty() && !holders.empty()) {
      if (!good) good = TRY(archive_.fetch_if_whole(name));
      const BackendSet given = good ? archive_.store(name, good->sealed, wanting) : BackendSet{};
      result_.copied += given.size();
      holders.insert(given.begin(), given.end());
      if (!good) holders.clear();
    }
    tally(name, holders);
    return holders;
  }

  std::map<Member*, std::uint64_t> listed(const std::string& name) {
    const std::size_t slash = name.rfind('/');
    if (name.substr(0, slash) != folder_) {
      folder_ = name.substr(0, slash);
      listing_ = archive_.list(folder_);
    }
    return listing_[name.substr(slash + 1)];
  }

  void tally(const std::string& name, const BackendSet& holders) {
    ++result_.objects;
    if (holders.empty()) {
      note_lost(
          fail(Fault::not_found, "no backend that answers has a good copy of {}", name).error());
      return;
    }
    if (needed_ && !membership_.is_quorum(holders)) ++result_.below_quorum;
    for (auto& [id, count] : result_.lacking) {
      if (holders.contains(id)) continue;
      ++count;
      if (needed_) result_.complete.erase(id);
    }
  }

  void note_lost(const Error& what) {
    if (!needed_) {
      ++result_.lost_history;
    } else if (!result_.lost) {
      result_.lost = what;
    }
  }

  Chain& chain_;
  Archive& archive_;
  const Membership& membership_;
  const AuditOptions& options_;
  Audit result_;
  bool needed_ = true;  // Whether recovery needs the objects now being looked at.
  std::string folder_;
  Archive::Listing listing_;
};

}  // namespace

Result<Audit> audit(Chain& chain, const Membership& membership, const AuditOptions& options) {
  return Auditor(chain, membership, options).run();
}

Result<Audit> audit_heard(Fleet& fleet, const Key& volume_key, const Head& head,
                          const Membership& membership, const AuditOptions& options,
                          const std::stop_token& stop) {
  Archive archive(fleet, volume_key, members_on_history(fleet, volume_key, head, stop), stop);
  Chain chain(archive, head);
  Audit found = TRY(audit(chain, membership, options));
  std::erase_if(found.complete,
                [heard = archive.heard()](BackendId id) { return !heard.contains(id); });
  return found;
}

Result<Audit> catch_up(Fleet& fleet, const Key& volume_key, const Head& head,
                       const Membership& wanted, bool read_copies, const std::stop_token& stop) {
  Audit found = TRY(audit_heard(fleet, volume_key, head, wanted,
                                {.read_copies = read_copies, .mend = true}, stop));
  if (wanted.is_quorum(found.complete)) return found;
  return fail(Fault::unreachable,
              "the config asks for the catalog on {} backends, and too few take it{}",
              wanted.quorum, fleet.describe_problems());
}

}  // namespace strewfs::replica
