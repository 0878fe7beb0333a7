#include "catalog/replica/restore.h"

#include "base/envelope.h"
#include "base/log.h"
#include "catalog/changeset.h"
#include "catalog/database.h"
#include "catalog/outbox.h"
#include "catalog/table.h"

namespace strewfs::replica {
namespace {

// Fault::not_found or Fault::corrupt if a part cannot be had.
Status load_snapshot(sql::Connection& database, Archive& archive, const Snapshot& snapshot,
                     const std::function<void(std::uint64_t)>& loaded) {
  constexpr std::uint64_t kFetchedAtOnce = 8;
  for (std::uint64_t done = 0; done < snapshot.parts;) {
    std::vector<std::string> names;
    for (std::uint64_t part = done; part < snapshot.parts && names.size() < kFetchedAtOnce;
         ++part) {
      names.push_back(snapshot.part_name(part));
    }
    for (Result<Object>& object : archive.fetch(names)) {
      const Payload payload = TRY(TRY(std::move(object)).as<Payload>());
      TRY(database.transact([&] { return apply_payload(database, payload, Tables::all); }));
      loaded(++done);
    }
  }
  return database.transact([&] { return Outbox(database).follow(snapshot.head); });
}

// Whether the database has the packs of its own record where that says they are. A copy of it, as
// from a backup, shares its commits but not its uploads.
Result<bool> agrees_on_packs(sql::Connection& database, const Payload& payload,
                             std::uint64_t commit) {
  Changes<Pack> logged;
  for (const std::string& changeset : TRY(payload.unpack())) {
    Batch batch = TRY(decode_batch(bytes_of(changeset)));
    for (auto& [key, pack] : batch.of<Pack>()) logged[key] = std::move(pack);
  }
  std::optional<std::set<PackId>> moved_since;
  for (const auto& [key, pack] : logged) {
    const std::optional<Pack> local = TRY(Table<Pack>::find(database, key));
    if (!pack || (local && local->fragments == pack->fragments)) continue;
    if (!moved_since) moved_since = TRY(Outbox(database).packs_changed_after(commit));
    if (!moved_since->contains(pack->id)) return false;
  }
  return true;
}

// False if the record passes by commits that only this database has.
Result<bool> take_record(sql::Connection& database, const Head& head, const Payload& payload) {
  Outbox outbox(database);
  if (head.header.commit != RandomId{}) {
    if (const auto own = TRY(outbox.commit_with(head.header.commit))) {
      if (!TRY(agrees_on_packs(database, payload, *own))) return false;
      TRY(outbox.acknowledge(head, *own));
    } else if (TRY(outbox.holds_unshipped())) {
      return false;
    } else {
      TRY(apply_payload(database, payload, Tables::all));
    }
  }
  TRY(outbox.follow(head));
  return true;
}

}  // namespace

Status apply_payload(sql::Connection& database, const Payload& payload, Tables tables) {
  for (const std::string& changeset : TRY(payload.unpack())) {
    Batch batch = TRY(decode_batch(bytes_of(changeset)));
    if (tables == Tables::placements) {
      Batch placements;
      placements.of<Pack>() = std::move(batch.of<Pack>());
      placements.of<KnownBackend>() = std::move(batch.of<KnownBackend>());
      batch = std::move(placements);
    }
    TRY(apply_batch(database, batch));
  }
  return {};
}

Status rebuild(Disk& disk, const std::string& path, Chain& chain, const Progress& progress) {
  Archive& archive = chain.archive();
  SnapshotFinder finder(archive, chain.head().sequence());
  while (true) {
    const std::optional<Snapshot> snapshot = TRY(chain.next_snapshot(finder));
    TRY(remove_database(disk, path));
    sql::Connection database = TRY(open_database(disk, path, volume_id(archive.key())));
    const Snapshot base = snapshot.value_or(Snapshot{});
    const std::uint64_t total = base.size + (chain.head().header.weight - base.head.header.weight);
    if (snapshot) {
      const Status loaded = load_snapshot(database, archive, base, [&](std::uint64_t parts) {
        progress(base.size / base.parts * parts, total);
      });
      if (!loaded) {
        const Fault fault = loaded.error().fault;
        if (fault != Fault::not_found && fault != Fault::corrupt) return loaded;
        log::warning("passing over a snapshot: {}", loaded.error().message);
        continue;
      }
    }
    const bool reached = TRY(advance(database, chain, [&](std::uint64_t done, std::uint64_t) {
      progress(base.size + done, total);
    }));
    require(reached, "a new database to hold nothing of its own");
    return {};
  }
}

Result<bool> advance(sql::Connection& database, Chain& chain, const Progress& progress) {
  // Many small records share a transaction, and so a sync.
  constexpr std::uint64_t kWeightAtOnce = 4 * kMiB;
  Head at = TRY(Outbox(database).head());
  if (!chain.contains(at.position())) return false;
  if (at.sequence() < chain.head().sequence() || at.hash == chain.head().hash) {
    TRY(database.transact([&] { return Outbox(database).retire(at.sequence()); }));
  } else if (at.sequence() != 0) {
    return false;  // An etcd that was set back has given its place to another record.
  }
  const std::uint64_t first_weight = at.header.weight;
  bool fits = true;
  while (fits && at.sequence() < chain.head().sequence()) {
    const std::uint64_t enough = at.header.weight + kWeightAtOnce;
    TRY(database.transact([&] {
      return chain.walk(at, chain.head().sequence(),
                        [&](const Head& head, const Payload& payload) -> Result<bool> {
                          fits = TRY(take_record(database, head, payload));
                          if (fits) at = head;
                          return fits && head.header.weight < enough;
                        });
    }));
    progress(at.header.weight - first_weight, chain.head().header.weight - first_weight);
  }
  return fits;
}

}  // namespace strewfs::replica
