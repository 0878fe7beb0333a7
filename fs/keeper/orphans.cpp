#include "fs/keeper/orphans.h"

#include <algorithm>

#include "backends/drafts.h"
#include "base/log.h"
#include "base/text.h"
#include "base/units.h"

namespace strewfs {
namespace {

// Whether the catalog has no row for it, by now.
Result<bool> is_orphan(const View& view, BackendId backend, const std::string& object) {
  if (TRY(view.find<Released>({backend, object}))) return false;
  const PackId id = ObjectName::parse(object).value_or(ObjectName{}).pack;
  const Pack pack = TRY(view.find<Pack>({id})).value_or(Pack{});
  for (std::size_t column = 0; column < pack.fragments.size(); ++column) {
    if (pack.fragments[column].backend == backend && pack.object(column) == object) return false;
  }
  return true;
}

// When one was stored is unknown, so its min_storage_time starts at `stored`.
Status release_all(Workshop& shop, BackendId backend, const std::vector<Listed>& objects,
                   std::int64_t stored) {
  for (const Listed& object : objects) {
    TRY(shop.change([&](Transaction& transaction) -> Status {
      if (TRY(is_orphan(transaction, backend, object.name)))
        transaction.put(Released{backend, object.name, stored, 0});
      return {};
    }));
  }
  return {};
}

Status keep_or_release(Workshop& shop, const Member& member, PackId folder,
                       const std::vector<Listed>& objects) {
  UnknownObjects found{member.id(), folder, Timestamp::now().seconds, objects.size()};
  std::string names;
  for (const Listed& object : objects) {
    found.bytes += object.size;
    names += object.name + '\n';
  }
  found.names = sha256(bytes_of(names));

  const std::optional<Note> note = TRY(shop.find<Note>(found.note().key()));
  if (!note && objects.empty()) return {};
  const UnknownObjects known = wire::decode<UnknownObjects>(bytes_of(note.value_or(Note{}).value))
                                   .value_or(UnknownObjects{});
  const bool is_same = known.names == found.names && known.since <= found.since;
  if (is_same) found.since = known.since;

  const bool is_due = objects.empty() || shop.waivers.unknown_objects ||
                      found.since <= shop.clock.cutoff(kKeepUnknownFor);
  if (is_same && !is_due) return {};
  if (is_due) {
    TRY(release_all(shop, member.id(), objects, found.since));
  } else {
    log::warning(
        "backend {} has {} ({}) in {} that the catalog does not name, and that this machine did "
        "not upload. They are kept for {}, in case a restore has lost track of them.",
        quote(member.name()), count_of(found.count, "fragment"), format_size(found.bytes),
        Pack::folder_name(folder), format_duration(kKeepUnknownFor));
  }
  return shop.change([&](Transaction& transaction) {
    is_due ? transaction.erase(found.note()) : transaction.put(found.note());
    return Status{};
  });
}

}  // namespace

Note UnknownObjects::note() const {
  return {fmt::format("{}{:x} {:x}", Note::kUnknownObjects, backend, folder), wire::encode(*this)};
}

Result<std::vector<UnknownObjects>> unknown_objects(Inventory& inventory) {
  std::vector<UnknownObjects> all;
  for (const Note& note : TRY(inventory.notes(Note::kUnknownObjects)))
    all.push_back(TRY(wire::decode<UnknownObjects>(bytes_of(note.value))));
  return all;
}

Result<bool> handle_orphans(Workshop& shop, const Member& member, PackId folder,
                            const std::vector<Listed>& unnamed) {
  std::set<std::string> own_uploads;
  std::set<std::uint64_t> sessions;  // Their machines may be uploading right now.
  if (!unnamed.empty()) {
    own_uploads = shop.store.journal().unfinished_on(member.id());
    sessions = TRY(shop.log.other_sessions());
  }

  std::vector<Listed> own;
  std::vector<Listed> unknown;
  for (const Listed& object : unnamed) {
    const std::optional<ObjectName> name = ObjectName::parse(object.name);
    if (!name || sessions.contains(name->epoch - kSessionEpoch)) continue;
    if (!TRY(shop.catalog.read(
            [&](const View& view) { return is_orphan(view, member.id(), object.name); }))) {
      continue;
    }
    // No catalog ever names a draft.
    const bool is_draft = object_of(object.name) != object.name;
    (is_draft || own_uploads.contains(object.name) ? own : unknown).push_back(object);
  }
  TRY(keep_or_release(shop, member, folder, unknown));
  if (own.empty()) return true;

  // From here on, every upload that the listing can have seen is in the catalog or given up.
  const Status settled = shop.make_safe();
  if (!settled && settled.error().fault == Fault::no_space) return false;
  TRY(settled);
  TRY(release_all(shop, member.id(), own, Timestamp::now().seconds));
  return true;
}

Status spare_orphans(Catalog& catalog, std::uint64_t epoch) {
  const std::int64_t until =
      Timestamp::now().seconds + std::chrono::floor<std::chrono::seconds>(kKeepUnknownFor).count();
  return catalog.mutate([&](Transaction& transaction) {
    transaction.put(Note{Note::kSparedOrphans, wire::encode(std::tuple(epoch, until))});
    return Status{};
  });
}

}  // namespace strewfs
