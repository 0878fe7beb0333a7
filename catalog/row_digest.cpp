// The part of sql::Connection that hashes rows. The hash is stored, so it never changes.
#define SQLITE_ENABLE_PREUPDATE_HOOK
#include <sqlite3.h>

#include "base/checksum.h"
#include "catalog/sqlite.h"

namespace strewfs::sql {
namespace {

// This guards against accidents, not attackers, so a quick mixing function is enough.
template <typename ValueAt>
std::uint64_t hash_row(int columns, const ValueAt& value_at) {
  constexpr std::uint64_t kGoldenRatio = 0x9E3779B97F4A7C15;
  std::uint64_t hash = kGoldenRatio;
  for (int column = 0; column < columns; ++column) {
    sqlite3_value* value = value_at(column);
    std::uint64_t number = 0;
    if (value != nullptr && sqlite3_value_type(value) == SQLITE_INTEGER) {
      number = sqlite3_value_int64(value);
    } else if (value != nullptr) {
      const auto* data = static_cast<const std::byte*>(sqlite3_value_blob(value));
      const auto size = static_cast<std::uint64_t>(sqlite3_value_bytes(value));
      number = size == 0 ? 0 : (size << 32U) | crc32c({data, size});
    }
    hash = (hash + number + 1) * kGoldenRatio;
    hash ^= hash >> 29U;
  }
  return hash;
}

std::uint64_t hash_changing_row(sqlite3* database, int (*get)(sqlite3*, int, sqlite3_value**)) {
  return hash_row(sqlite3_preupdate_count(database), [&](int column) {
    sqlite3_value* value = nullptr;
    get(database, column, &value);  // A failure spoils the digest, which has the catalog rebuilt.
    return value;
  });
}

}  // namespace

Result<std::uint64_t> Connection::digest_of(const std::string& query) {
  sqlite3_stmt* prepared = nullptr;
  if (sqlite3_prepare_v2(database_.get(), query.c_str(), -1, &prepared, nullptr) != SQLITE_OK) {
    return fail(Fault::corrupt, "the catalog: {}", sqlite3_errmsg(database_.get()));
  }
  const std::unique_ptr<sqlite3_stmt, Close> statement(prepared);
  const int columns = sqlite3_column_count(prepared);
  std::uint64_t digest = 0;
  for (Cursor rows(prepared); TRY(rows.step());) {
    digest += hash_row(columns, [&](int column) { return sqlite3_column_value(prepared, column); });
  }
  return digest & kDigestMask;
}

void Connection::track_digest(const char* save, const char* exempt) {
  tracking_ = std::make_unique<Tracking>(save, exempt);
  const auto on_change = [](void* context, sqlite3* database, int operation, const char* /*schema*/,
                            const char* table, sqlite3_int64 /*old_id*/, sqlite3_int64 /*new_id*/) {
    Tracking& tracking = *static_cast<Tracking*>(context);
    if (table == tracking.exempt) return;
    if (operation != SQLITE_INSERT)
      tracking.change -= hash_changing_row(database, sqlite3_preupdate_old);
    if (operation != SQLITE_DELETE)
      tracking.change += hash_changing_row(database, sqlite3_preupdate_new);
  };
  sqlite3_preupdate_hook(database_.get(), on_change, tracking_.get());
}

}  // namespace strewfs::sql
