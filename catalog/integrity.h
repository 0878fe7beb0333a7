#pragma once

#include <string>

#include "catalog/sqlite.h"

// Verifies the local catalog as a whole.
//
// Page checksums pass on pages from different moments, as when an old catalog.db is restored beside
// a newer write-ahead log. So every transaction also stores a digest of all rows. Only the rows as
// that transaction left them add up to it.
namespace strewfs {

// False if the database has no digest, or release 0.1 has changed the database since it was stored.
[[nodiscard]] Result<bool> has_digest(sql::Connection& database);

// Makes the transactions of this connection keep the digest up to date, if there is one.
[[nodiscard]] Status maintain_digest(sql::Connection& database);

// Gives the database a digest of its rows as they are. The caller vouches for them.
[[nodiscard]] Status store_digest(sql::Connection& database);

// Reads every row, inside the caller's transaction if there is one. Fault::corrupt unless they add
// up to the digest, which must exist.
[[nodiscard]] Status check_digest(sql::Connection& database);

// Reads every index. Fault::corrupt unless they all agree with their tables.
[[nodiscard]] Status check_indexes(sql::Connection& database);

// Whether `local` has the files of `rebuilt`, and has each of its packs in the same place. `local`
// may have further packs, whose placement is yet to be shipped.
[[nodiscard]] Result<bool> has_same_files(sql::Connection& local, sql::Connection& rebuilt);

}  // namespace strewfs
