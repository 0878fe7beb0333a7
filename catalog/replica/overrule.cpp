#include "catalog/replica/overrule.h"

#include <algorithm>

#include <ranges>
#include "base/text.h"
#include "catalog/changeset.h"
#include "catalog/consistency.h"
#include "catalog/table.h"

namespace strewfs::replica {
namespace {

Status check_few_are_lost(const Head& own, const Head& found) {
  constexpr std::uint64_t kMostLostRecords = 16;
  const Position at = found.position();
  const Position continues = own.header.continues;
  if (at.epoch != own.position().epoch && (at.epoch != continues.epoch || at > continues)) {
    return fail(Fault::failed, "they are from before an earlier mount, or have another history");
  }
  if (found.sequence() + kMostLostRecords >= own.sequence()) return {};
  return fail(Fault::failed, "they lack more records than a power cut would lose");
}

Status check_locations(sql::Connection& database, Archive& archive) {
  for (const Member* member : archive.members_among(archive.heard())) {
    const auto known = TRY(Table<KnownBackend>::find(database, {member->id()}));
    if (known && known->location != member->setup().location) {
      return fail(Fault::failed, "backend {} is not where it was, so it may be a copy",
                  quote(member->name()));
    }
  }
  return {};
}

// The packs whose damage no stored record shows. The keeper may have found it after the rollback.
Result<std::set<PackId>> newly_damaged(sql::Connection& database) {
  std::set<PackId> packs;
  sql::Cursor unshipped = TRY(database.query("SELECT changeset FROM outbox"));
  while (const auto changeset = TRY(unshipped.next<std::string>())) {
    const Batch batch = TRY(decode_batch(bytes_of(*changeset)));
    for (const auto& [kind, subject] : std::views::keys(batch.of<Chore>())) {
      if (kind == Chore::Kind::repair) packs.insert(subject);
    }
  }
  return packs;
}

// Looks at the packs above `after`. Returns whether some of their data was stored in the epoch with
// this number.
Result<bool> check_data(sql::Connection& database, Archive& archive, PackId after,
                        std::uint64_t epoch) {
  bool has_epoch = false;
  const std::set<PackId> recent = TRY(newly_damaged(database));
  std::string folder;
  Archive::Listing listing;
  while (true) {
    const std::vector<Pack> packs = TRY(live_packs(database, after, Pack::kInFolder));
    if (packs.empty()) return has_epoch;
    after = packs.back().id;

    for (const Pack& pack : packs) {
      const std::string own_folder = Pack::folder_name(pack.id / Pack::kInFolder);
      if (std::exchange(folder, own_folder) != own_folder) listing = archive.list(folder);

      // Damage from before is no sign that the backends were rolled back.
      Chore repair =
          TRY(Table<Chore>::find(database, {Chore::Kind::repair, pack.id})).value_or(Chore{});
      if (recent.contains(pack.id)) repair.marks.clear();
      const BackendSet heard = archive.heard();
      int expected = 0;
      int missing = 0;
      int unheard = 0;
      for (std::size_t column = 0; column < pack.fragments.size(); ++column) {
        const Fragment& fragment = pack.fragments[column];
        Member* member = archive.fleet().find(fragment.backend);
        if (member == nullptr || std::ranges::count(repair.marks, fragment.id) > 0) continue;
        ++expected;
        if (listing[pack.object(column).substr(folder.size() + 1)][member] == pack.fragment_size) {
          has_epoch |= fragment.epoch == epoch;
          continue;
        }
        ++(heard.contains(fragment.backend) ? missing : unheard);
      }
      if (expected < pack.code.k || expected - missing - unheard >= pack.code.k) continue;
      if (expected - missing < pack.code.k)
        return fail(Fault::failed, "they lack data of files that this machine saw stored");
      return fail(Fault::unreachable, "too few of them answer to tell whether they have the data{}",
                  archive.fleet().describe_problems());
    }
  }
}

}  // namespace

Status check_may_overrule(sql::Connection& database, Archive& archive, const Head& own,
                          const Head& found) {
  if (found.sequence() != 0) TRY(check_few_are_lost(own, found));
  TRY(check_locations(database, archive));
  const Epoch epoch = own.position().epoch;
  if (TRY(check_data(database, archive, 0, epoch.number)) || found.sequence() == 0 ||
      TRY(archive.fetch_if_whole(claim_name(epoch)))) {
    return {};
  }
  return fail(Fault::failed, "they are from before the last mount");
}

Status check_unshipped_data(sql::Connection& database, Archive& archive) {
  const auto after =
      TRY(database.first<PackId>("SELECT after_pack FROM outbox ORDER BY number LIMIT 1"));
  if (after) TRY(check_data(database, archive, *after, 0));
  return {};
}

}  // namespace strewfs::replica
