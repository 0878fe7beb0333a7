#include "catalog/outbox.h"

#include <ranges>

#include "catalog/changeset.h"
#include "catalog/database.h"
#include "catalog/table.h"

namespace strewfs {
namespace {

// A record stops taking further commits at this size.
constexpr std::size_t kLargeShipment = 4 * kMiB;

struct OutboxRow {
  std::uint64_t commit = 0;
  std::string token;
  Timestamp time;
  PackId after_pack = 0;
  PackId last_pack = 0;
  std::uint64_t names_added = 0;
  std::uint64_t names_removed = 0;
  std::uint64_t record = 0;
  std::string changeset;

  static auto fields(auto& self) {
    return std::tie(self.commit, self.token, self.time, self.after_pack, self.last_pack,
                    self.names_added, self.names_removed, self.record, self.changeset);
  }
};

}  // namespace

Result<Head> Outbox::head() {
  const auto stored = TRY(database_.first<std::string>("SELECT head FROM local_state"));
  if (!stored || stored->empty()) return Head{};
  return wire::decode<Head>(bytes_of(*stored));
}

Result<bool> Outbox::head_is_own() {
  return TRY(database_.first<int>("SELECT head_is_own FROM local_state")) == 1;
}

Status Outbox::acknowledge(const Head& head, std::uint64_t commit) {
  TRY(database_.run("DELETE FROM outbox WHERE number <= ?", commit));
  return database_.run("UPDATE local_state SET head = ?, head_is_own = 1", wire::encode(head));
}

Status Outbox::follow(const Head& head) {
  return database_.run("UPDATE local_state SET head = ?, head_is_own = 0", wire::encode(head));
}

Status Outbox::place(std::uint64_t commit, std::uint64_t record) {
  return database_.run("UPDATE outbox SET record = ? WHERE number <= ? AND record = 0", record,
                       commit);
}

Status Outbox::retire(std::uint64_t stored) {
  return database_.run("DELETE FROM outbox WHERE record BETWEEN 1 AND ?", stored);
}

Result<std::uint64_t> Outbox::add(std::uint64_t commit, const Batch& batch, Timestamp time,
                                  PackId after_pack, PackId last_pack) {
  OutboxRow row{commit, std::string(text_of(random_id())), time, after_pack, last_pack};
  for (const auto& [key, entry] : batch.of<Entry>())
    ++(entry ? row.names_added : row.names_removed);
  row.changeset = encode_batch(batch);
  TRY(database_.run("INSERT INTO outbox VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row));
  return row.changeset.size();
}

Status Outbox::merge(PackId pack, std::uint64_t last) {
  constexpr std::uint64_t kLargestMerge = 64 * kMiB;
  Batch all;
  std::optional<OutboxRow> merged;
  std::uint64_t size = 0;
  std::uint64_t first = 0;
  {
    sql::Cursor rows = TRY(database_.query(
        "SELECT * FROM outbox WHERE last_pack >= ? AND number <= ? ORDER BY number", pack, last));
    while (std::optional<OutboxRow> row = TRY(rows.next<OutboxRow>())) {
      size += row->changeset.size();
      if (size > kLargestMerge) return fail(Fault::no_space, "too many changes wait behind it");
      all.append(TRY(decode_batch(bytes_of(row->changeset))));
      if (merged) {
        row->after_pack = merged->after_pack;
        row->names_added += merged->names_added;
        row->names_removed += merged->names_removed;
      } else {
        first = row->commit;
      }
      merged = std::move(row);
    }
  }
  if (!merged || merged->commit == first) return {};
  merged->changeset = encode_batch(all);
  TRY(database_.run("UPDATE unrecorded SET number = ?2 WHERE number BETWEEN ?1 AND ?2", first,
                    merged->commit));
  TRY(database_.run("DELETE FROM outbox WHERE number BETWEEN ? AND ?", first, merged->commit));
  return database_.run("INSERT INTO outbox VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", *merged);
}

// Pack 0 stands for all of them.
Status Outbox::begin_tracking() {
  return database_.run_script(
      "CREATE TABLE IF NOT EXISTS unrecorded (pack INTEGER PRIMARY KEY, number INT);"
      "CREATE INDEX IF NOT EXISTS unrecorded_by_commit ON unrecorded (number);"
      "DELETE FROM unrecorded;"
      "INSERT INTO unrecorded SELECT 0, number FROM outbox ORDER BY number DESC LIMIT 1");
}

Status Outbox::note_unrecorded(std::uint64_t commit, const Batch& batch,
                               const std::vector<PackId>& changed) {
  // Numbers start again when a mount finds the outbox empty, so higher ones are shipped too.
  TRY(database_.run(
      "DELETE FROM unrecorded WHERE number < (SELECT min(number) FROM outbox) OR number >= ?",
      commit));
  for (const PackId pack : changed) {
    TRY(
        database_.run("REPLACE INTO unrecorded SELECT ?1, ?2 WHERE ?3 OR NOT EXISTS "
                      "(SELECT 1 FROM pack_usage WHERE pack = ?1 AND referenced > 0)",
                      pack, commit, batch.of<Pack>().contains({pack})));
  }
  return {};
}

Result<bool> Outbox::is_recorded(PackId pack, std::uint64_t stored) {
  // Besides those noted, a pack that is new in an unshipped commit is in no record at all.
  return !TRY(database_.first<int>(
      "SELECT 1 FROM (SELECT number AS first, after_pack FROM outbox WHERE number > ?2 "
      "ORDER BY number LIMIT 1) WHERE ?1 > after_pack OR EXISTS "
      "(SELECT 1 FROM unrecorded WHERE pack IN (0, ?1) AND number >= first)",
      pack, stored));
}

Status Outbox::replay_into(sql::Connection& other) {
  // In a cluster, the head includes those that have their place in a record.
  sql::Cursor rows =
      TRY(database_.query("SELECT changeset FROM outbox WHERE record = 0 ORDER BY number"));
  while (const auto changeset = TRY(rows.next<std::string>())) {
    TRY(apply_batch(other, TRY(decode_batch(bytes_of(*changeset)))));
  }
  return {};
}

Result<bool> Outbox::has_commit(std::uint64_t commit) {
  return TRY(database_.first<int>("SELECT 1 FROM outbox WHERE number = ?", commit)).has_value();
}

Result<std::uint64_t> Outbox::last_commit() {
  return TRY(database_.first<std::uint64_t>("SELECT max(number) FROM outbox")).value_or(0);
}

Result<RandomId> Outbox::last_token() {
  const auto token =
      TRY(database_.first<std::string>("SELECT token FROM outbox ORDER BY number DESC LIMIT 1"));
  return token ? wire::decode<RandomId>(bytes_of(*token)) : RandomId{};
}

Result<std::uint64_t> Outbox::size() {
  return TRY(database_.first<std::uint64_t>("SELECT sum(length(changeset)) FROM outbox"))
      .value_or(0);
}

Result<bool> Outbox::holds_unshipped() {
  return TRY(database_.first<int>(
             "SELECT EXISTS (SELECT 1 FROM outbox) OR EXISTS (SELECT 1 FROM spool)")) == 1;
}

Result<std::optional<std::uint64_t>> Outbox::commit_with(const RandomId& token) {
  return database_.first<std::uint64_t>("SELECT number FROM outbox WHERE token = ?",
                                        std::string(text_of(token)));
}

Result<Shipment> Outbox::next(std::uint64_t after, std::uint64_t until) {
  Shipment shipment{.last_commit = after};
  Batch placements;
  std::size_t size = 0;
  // While this cursor is open, all statements see the same moment.
  sql::Cursor rows = TRY(database_.query(
      "SELECT * FROM outbox WHERE number > ? AND number <= ? ORDER BY number", after, until));
  while (size < kLargeShipment) {
    std::optional<OutboxRow> row = TRY(rows.next<OutboxRow>());
    if (!row || TRY(database_.first<int>("SELECT 1 FROM spool WHERE pack <= ?", row->last_pack)))
      break;
    for (Pack& pack : TRY(Table<Pack>::between(database_, row->after_pack, row->last_pack))) {
      placements.put(std::move(pack));
    }
    size += row->changeset.size();
    shipment.changesets.push_back(std::move(row->changeset));
    shipment.last_commit = row->commit;
    shipment.token = TRY(wire::decode<RandomId>(bytes_of(row->token)));
    shipment.time = row->time;
    shipment.names_added += row->names_added;
    shipment.names_removed += row->names_removed;
  }
  if (!placements.empty()) {
    shipment.changesets.insert(shipment.changesets.begin(), encode_batch(placements));
  }
  return shipment;
}

Result<std::set<PackId>> Outbox::packs_changed_after(std::uint64_t commit) {
  std::set<PackId> packs;
  sql::Cursor rows = TRY(database_.query("SELECT changeset FROM outbox WHERE number > ?", commit));
  while (const auto changeset = TRY(rows.next<std::string>())) {
    const Batch batch = TRY(decode_batch(bytes_of(*changeset)));
    for (const auto& [id] : std::views::keys(batch.of<Pack>())) packs.insert(id);
  }
  return packs;
}

Result<std::map<InodeId, bool>> Outbox::changed_files() {
  std::map<InodeId, bool> files;
  sql::Cursor rows = TRY(database_.query("SELECT changeset FROM outbox"));
  while (const auto changeset = TRY(rows.next<std::string>())) {
    const Batch batch = TRY(decode_batch(bytes_of(*changeset)));
    for (const auto& [id] : std::views::keys(batch.of<Inode>())) files.emplace(id, false);
    for (const auto& [id, end] : std::views::keys(batch.of<Extent>())) files[id] = true;
    for (const InodeId id : std::views::keys(batch.cuts)) files[id] = true;
  }
  return files;
}

}  // namespace strewfs
