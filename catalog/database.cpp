#include "catalog/database.h"

#include "base/text.h"
#include "catalog/accounts.h"
#include "catalog/integrity.h"
#include "catalog/outbox.h"
#include "catalog/page_checksums.h"
#include "catalog/table.h"

namespace strewfs {
namespace {

constexpr int kSchemaVersion = 1;

constexpr const char* kSchema = R"(
CREATE TABLE inodes (
  id INTEGER PRIMARY KEY, mode INT, uid INT, gid INT, links INT, device INT, size INT,
  allocated INT, atime INT, atime_ns INT, mtime INT, mtime_ns INT, ctime INT, ctime_ns INT,
  parent INT, position INT, symlink BLOB, target INT);
CREATE INDEX orphans ON inodes (id) WHERE links = 0;
CREATE TABLE entries (
  parent INT, name BLOB, inode INT, position INT, PRIMARY KEY (parent, name)) WITHOUT ROWID;
CREATE INDEX listing ON entries (parent, position, inode);
CREATE TABLE extents (
  inode INT, end_offset INT, length INT, pack INT, pack_offset INT, frame_size INT, block_size INT,
  skip INT, PRIMARY KEY (inode, end_offset)) WITHOUT ROWID;
CREATE INDEX users ON extents (pack);
CREATE TABLE xattrs (inode INT, name BLOB, value BLOB, PRIMARY KEY (inode, name)) WITHOUT ROWID;
CREATE TABLE packs (
  id INTEGER PRIMARY KEY, size INT, checksum INT, code INT, k INT, n INT, cell_size INT,
  fragment_size INT, fragments BLOB, lost_slices BLOB, target INT, or_volumes INT);
CREATE INDEX rotten ON packs (id) WHERE length(lost_slices) > 1;
CREATE TABLE backends (id INTEGER PRIMARY KEY, name BLOB, location BLOB);
CREATE TABLE id_marks (series INTEGER PRIMARY KEY, next_free INT);
CREATE TABLE released (
  backend INT, object BLOB, stored INT, released INT, PRIMARY KEY (backend, object))
  WITHOUT ROWID;
CREATE TABLE chores (kind INT, subject INT, marks BLOB, PRIMARY KEY (kind, subject)) WITHOUT ROWID;
CREATE TABLE notes (name BLOB PRIMARY KEY, value BLOB) WITHOUT ROWID;

-- The rest is this machine's own.
CREATE TABLE local_state (
  volume BLOB, inodes INT DEFAULT 0, head BLOB, head_is_own INT, digest INT DEFAULT 0,
  digest_head BLOB);
CREATE TABLE outbox (
  number INTEGER PRIMARY KEY, token BLOB, time INT, time_ns INT, after_pack INT, last_pack INT,
  names_added INT, names_removed INT, record INT, changeset BLOB);
CREATE TABLE spool (pack INTEGER PRIMARY KEY, size INT, checksums BLOB, target INT, or_volumes INT);
CREATE TABLE pack_usage (
  pack INTEGER PRIMARY KEY, referenced INT, size INT, placement INT, changed INT);
CREATE INDEX placed ON pack_usage (placement);
CREATE INDEX dead ON pack_usage (changed) WHERE referenced = 0;
CREATE INDEX sparse ON pack_usage (referenced * 100 / size)
  WHERE referenced > 0 AND referenced * 10 < size * 9;
CREATE INDEX tiny ON pack_usage (pack) WHERE referenced > 0 AND size BETWEEN 1 AND 262144;
CREATE TABLE placement_usage (
  id INTEGER PRIMARY KEY, code INT, k INT, n INT, backends BLOB, target INT, or_volumes INT,
  packs INT, packed_bytes INT, live_bytes INT, unused_bytes INT, fragment_bytes INT);
)";

constexpr const char* kSettings = R"(
PRAGMA page_size = 4096;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
PRAGMA journal_size_limit = 33554432;
PRAGMA cache_size = -16384;
PRAGMA temp_store = MEMORY;
PRAGMA secure_delete = OFF;
)";
static_assert(sql::kPageSize == 4096);

template <typename Row>
Status apply_changes(sql::Connection& database, const Changes<Row>& changes, Accounts& accounts) {
  for (const auto& [key, row] : changes) {
    if constexpr (requires { accounts.replace(row, row); }) {
      accounts.replace(TRY(Table<Row>::find(database, key)), row);
    }
    if constexpr (std::is_same_v<Row, IdMark>) {
      // The machines of a cluster put theirs in any order.
      const IdMark old = TRY(Table<Row>::find(database, key)).value_or(IdMark{});
      if (row && row->next_free < old.next_free) continue;
    }
    TRY(row ? Table<Row>::put(database, *row) : Table<Row>::erase(database, key));
  }
  return {};
}

Status apply_cut(sql::Connection& database, const Extent::Key& cut, Accounts& accounts) {
  bool any = false;
  {
    sql::Cursor doomed = TRY(Table<Extent>::after(database, cut));
    while (const std::optional<Extent> extent = TRY(doomed.next<Extent>())) {
      accounts.replace(extent, std::nullopt);
      any = true;
    }
  }
  return any ? database.run("DELETE FROM extents WHERE inode = ? AND end_offset > ?", cut)
             : Status{};
}

Status check_version(const std::string& path, int version) {
  if (version <= kSchemaVersion) return {};
  return fail(Fault::newer,
              "the catalog {} has schema {}, and this strewfs reads up to {}; upgrade strewfs",
              quote(path), version, kSchemaVersion);
}

Status set_up(sql::Connection& database, const std::string& path, const RandomId& volume) {
  const int version = TRY(database.first<int>("PRAGMA user_version")).value_or(0);
  TRY(check_version(path, version));
  const std::string ours(text_of(volume));
  if (version != 0 && TRY(database.first<std::string>("SELECT volume FROM local_state")) != ours) {
    return fail(Fault::foreign, "the catalog {} belongs to a volume with another key", quote(path));
  }
  TRY(database.run_script(kSettings));
  if (version != 0) return maintain_digest(database);
  TRY(database.transact([&]() -> Status {
    TRY(database.run_script(kSchema));
    TRY(Outbox(database).begin_tracking());
    TRY(database.run_script(fmt::format("PRAGMA user_version = {}", kSchemaVersion).c_str()));
    return database.run("INSERT INTO local_state (volume) VALUES (?)", ours);
  }));
  return maintain_digest(database);
}

std::string certificate_of(const std::string& path) { return path + "-verified"; }

// A write-ahead log would change what the file says, so with one there is no fingerprint to trust.
bool has_no_log(Disk& disk, const std::string& path) {
  const Result<Buffer> start = disk.read_file(path + "-wal", 0, 1);
  return start ? start->size() == 0 : start.error().fault == Fault::not_found;
}

}  // namespace

Result<sql::Connection> open_database(Disk& disk, const std::string& path, const RandomId& volume) {
  sql::Connection database = TRY(sql::Connection::open(disk, path));
  TRY(set_up(database, path, volume));
  return database;
}

Result<sql::Connection> open_checked_database(Disk& disk, const std::string& path,
                                              const RandomId& volume) {
  // A later version may guard its pages in another way, so its version is read first, and directly.
  constexpr std::size_t kVersionAt = 60;
  const Buffer start = TRY(disk.read_file(path, 0, kVersionAt + 4));
  const std::string_view header = text_of(start.bytes());
  if (header.size() == kVersionAt + 4 && header.starts_with("SQLite format 3") &&
      header.substr(kVersionAt, 3) == std::string_view("\0\0\0", 3)) {
    TRY(check_version(path, static_cast<unsigned char>(header.back())));
  }
  const std::optional<Digest> fingerprint = TRY(sql::fingerprint_pages(disk, path));
  const Result<Buffer> certificate = disk.read_file(certificate_of(path), 0, sizeof(Digest));
  const bool is_certified = fingerprint && certificate && has_no_log(disk, path) &&
                            std::ranges::equal(certificate->bytes(), *fingerprint);
  sql::Connection database = TRY(sql::Connection::open(disk, path));
  if (TRY(database.first<int>("PRAGMA user_version")) == 0)
    return fail(Fault::corrupt, "the catalog is empty");
  TRY(set_up(database, path, volume));
  if (is_certified) return database;

  if (!fingerprint && TRY(database.first<std::string>("PRAGMA quick_check(1)")) != "ok") {
    return fail(Fault::corrupt, "a page of the catalog fails its checksum");
  }
  if (TRY(has_digest(database))) TRY(check_digest(database));
  TRY(check_indexes(database));
  return database;
}

Status certify_database(Disk& disk, const std::string& path, const RandomId& volume) {
  {
    sql::Connection database = TRY(open_database(disk, path, volume));
    if (!TRY(has_digest(database))) return {};
    TRY(check_digest(database));
  }
  const std::optional<Digest> fingerprint = TRY(sql::fingerprint_pages(disk, path));
  if (!fingerprint || !has_no_log(disk, path)) return {};
  // A torn or lost certificate only fails to match, so it needs no sync.
  const auto file = TRY(disk.open(certificate_of(path), Disk::Mode::write));
  TRY(file->write(0, *fingerprint));
  return file->close();
}

Status remove_database(Disk& disk, const std::string& path) {
  // The main file first: without it the others mean nothing, and they are gone before it is made
  // again.
  for (const char* suffix : {"", "-wal", "-journal"}) TRY(disk.remove(path + suffix));
  return disk.sync_folder(parent_of(path));
}

Status apply_batch(sql::Connection& database, const Batch& batch,
                   std::vector<PackId>* changed_packs) {
  Accounts accounts;
  for (const auto& [inode, offset] : batch.cuts)
    TRY(apply_cut(database, {inode, offset}, accounts));
  Status applied;
  std::apply(
      [&](const auto&... changes) {
        (void)((applied = apply_changes(database, changes, accounts)) && ...);
      },
      batch.tables);
  TRY(applied);
  if (changed_packs != nullptr) accounts.add_packs_to(*changed_packs);
  return accounts.settle(database);
}

}  // namespace strewfs
