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

// Writes the rows and updates the totals. Call it inside a transaction.
[[nodiscard]] Status apply_batch(sql::Connection& database, const Batch& batch);

}  // namespace strewfs
