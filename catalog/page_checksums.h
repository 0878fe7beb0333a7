#pragma once

#include <cstddef>
#include <string>

#include <optional>
#include "base/crypto.h"

#include "base/disk.h"

// SQLite notices a broken structure, but not a changed value. So the last bytes of each page hold a
// checksum, and a page that fails it reads as SQLITE_CORRUPT.
namespace strewfs::sql {

inline constexpr int kPageSize = 4096;
inline constexpr int kChecksumSize = 4;

// The name of a VFS that adds the checksums on top of `base`.
const char* checksummed_vfs(const char* base);

// A hash of the whole file, or nothing if a page fails its checksum. That may be harmless: the
// write-ahead log may replace the page. It reads the file directly, which is far faster than
// through SQLite.
[[nodiscard]] Result<std::optional<Digest>> fingerprint_pages(Disk& disk, const std::string& path);

}  // namespace strewfs::sql
