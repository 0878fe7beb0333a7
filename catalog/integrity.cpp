#include "catalog/integrity.h"

#include "catalog/outbox.h"
#include "catalog/rows.h"
#include "catalog/table.h"

namespace strewfs {
namespace {

// Release 0.1 ignores both columns. It moves the head whenever it writes, so `digest_head`, a copy
// of the head's hash, shows that it has been here. The row lies on one page, and so is left out.
constexpr const char* kExemptTable = "local_state";
constexpr const char* kSave =
    "UPDATE local_state SET digest = (digest + ?) & 0x3FFFFFFFFFFFFFFF, "
    "digest_head = substr(head, -32)";
static_assert(sql::Connection::kDigestMask == 0x3FFFFFFFFFFFFFFF);

Result<bool> has_columns(sql::Connection& database) {
  return TRY(database.first<int>(
                 "SELECT 1 FROM pragma_table_info('local_state') WHERE name = 'digest'"))
      .has_value();
}

Result<std::uint64_t> compute_digest(sql::Connection& database) {
  std::uint64_t digest = 0;
  for (const std::string& query : TRY(database.all<std::string>(
           "SELECT printf('SELECT * FROM \"%w\"', name) FROM sqlite_master "
           "WHERE type = 'table' AND name != 'local_state'"))) {
    digest += TRY(database.digest_of(query));
  }
  return digest & sql::Connection::kDigestMask;
}

}  // namespace

Result<bool> has_digest(sql::Connection& database) {
  return TRY(has_columns(database)) &&
         TRY(database.first<int>("SELECT digest_head IS substr(head, -32) FROM local_state")) == 1;
}

Status maintain_digest(sql::Connection& database) {
  if (TRY(has_digest(database))) database.track_digest(kSave, kExemptTable);
  return {};
}

Status store_digest(sql::Connection& database) {
  TRY(database.transact([&]() -> Status {
    if (!TRY(has_columns(database))) {
      TRY(database.run_script(
          "ALTER TABLE local_state ADD digest INT; ALTER TABLE local_state ADD digest_head BLOB"));
    }
    TRY(Outbox(database).begin_tracking());
    return database.run("UPDATE local_state SET digest = ?, digest_head = substr(head, -32)",
                        TRY(compute_digest(database)));
  }));
  return maintain_digest(database);
}

Status check_digest(sql::Connection& database) {
  const auto stored = TRY(database.first<std::uint64_t>("SELECT digest FROM local_state"));
  if (stored == TRY(compute_digest(database))) return {};
  return fail(Fault::corrupt,
              "its rows are from different moments, as after a backup is copied over state_dir");
}

Status check_indexes(sql::Connection& database) {
  const auto finding = TRY(database.first<std::string>("PRAGMA integrity_check(1)"));
  if (finding == "ok") return {};
  return fail(Fault::corrupt, "its pages do not fit together: {}", finding.value_or(""));
}

Result<bool> has_same_files(sql::Connection& local, sql::Connection& rebuilt) {
  for (const std::string query :
       {"SELECT * FROM inodes", "SELECT * FROM entries", "SELECT * FROM extents",
        "SELECT * FROM xattrs", "SELECT * FROM id_marks", "SELECT * FROM released",
        "SELECT pack, referenced FROM pack_usage WHERE referenced != 0"}) {
    if (TRY(local.digest_of(query)) != TRY(rebuilt.digest_of(query))) return false;
  }
  sql::Cursor packs = TRY(Table<Pack>::all(rebuilt));
  while (const std::optional<Pack> pack = TRY(packs.next<Pack>())) {
    const std::optional<Pack> own = TRY(Table<Pack>::find(local, pack->key()));
    if (!own || own->fragments != pack->fragments) return false;
  }
  return true;
}

}  // namespace strewfs
