#pragma once

#include <string>

#include "catalog/batch.h"
#include "catalog/sqlite.h"

// The catalog's SQLite file: its schema, and how a batch is written into it.
namespace strewfs {

// Opens the file, and gives a new one its tables. Fault::foreign if it belongs to another volume,
// and Fault::newer if a later version made it; either way it is left untouched.
[[nodiscard]] Result<sql::Connection> open_database(Disk& disk, const std::string& path,
                                                    const RandomId& volume);

// As `open_database`, for a file that must exist and is not trusted. Every page is checked, and
// unless `certify_database` has vouched for this very file, so are its digest and its indexes. The
// rows of a file without a digest (see has_digest) remain unverified.
// Fault::not_found if it is missing, and Fault::corrupt if it is damaged, mixed or empty.
[[nodiscard]] Result<sql::Connection> open_checked_database(Disk& disk, const std::string& path,
                                                            const RandomId& volume);

// Verifies a database that nobody has open, and saves its fingerprint beside it. That spares the
// next `open_checked_database` most of its work.
[[nodiscard]] Status certify_database(Disk& disk, const std::string& path, const RandomId& volume);

// Removes the file and SQLite's files beside it.
[[nodiscard]] Status remove_database(Disk& disk, const std::string& path);

// Writes the rows and updates the totals. Call it inside a transaction. If `changed_packs` is
// given, it gets the packs whose rows or whose use the batch changes.
[[nodiscard]] Status apply_batch(sql::Connection& database, const Batch& batch,
                                 std::vector<PackId>* changed_packs = nullptr);

}  // namespace strewfs
