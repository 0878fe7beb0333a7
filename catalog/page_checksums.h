#pragma once

#include <cstddef>
#include <string>

#include "base/disk.h"

// SQLite notices a broken structure, but not a changed value. So the last bytes of each page hold a
// checksum, and a page that fails it reads as SQLITE_CORRUPT.
namespace strewfs::sql {

inline constexpr int kPageSize = 4096;
inline constexpr int kChecksumSize = 4;

// The name of a VFS that adds the checksums on top of `base`.
const char* checksummed_vfs(const char* base);

// Reads the file directly, which is far faster than through SQLite. A page that fails may be
// harmless: the write-ahead log may replace it.
[[nodiscard]] Result<bool> all_pages_pass(Disk& disk, const std::string& path);

}  // namespace strewfs::sql
