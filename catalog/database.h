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

// As `open_database`, for a file that must exist and is not trusted: every page is checked first.
// Fault::not_found if it is missing, and Fault::corrupt if it is damaged or empty.
[[nodiscard]] Result<sql::Connection> open_checked_database(Disk& disk, const std::string& path,
                                                            const RandomId& volume);

// Removes the file and SQLite's files beside it.
[[nodiscard]] Status remove_database(Disk& disk, const std::string& path);

// Writes the rows and updates the totals. Call it inside a transaction.
[[nodiscard]] Status apply_batch(sql::Connection& database, const Batch& batch);

}  // namespace strewfs
