#include "catalog/page_checksums.h"

#include <endian.h>
#include <sqlite3.h>

#include <array>
#include <cstring>
#include <map>
#include <mutex>

#include "base/checksum.h"

namespace strewfs::sql {
namespace {

constexpr std::size_t kCovered = kPageSize - kChecksumSize;

// Starting from the page's number catches one that was written to the wrong place.
std::uint32_t checksum_of(const std::byte* page, std::uint64_t offset) {
  return htole32(crc32c({page, kCovered}, static_cast<std::uint32_t>(offset / kPageSize)));
}

bool passes(const std::byte* page, std::uint64_t offset) {
  const std::uint32_t expected = checksum_of(page, offset);
  return std::memcmp(page + kCovered, &expected, kChecksumSize) == 0;
}

// The base VFS's methods for one file, with two of them replaced. It lies behind the base's own
// structure, so every other method works on the file unchanged.
struct Overlay {
  sqlite3_io_methods methods;
  const sqlite3_io_methods* base;
};

const sqlite3_io_methods& base_of(const sqlite3_file* file) {
  return *reinterpret_cast<const Overlay*>(file->pMethods)->base;
}

int read_page(sqlite3_file* file, void* out, int size, sqlite3_int64 offset) {
  // From 3.45 on, SQLite reads just the start of an overflow page.
  if (size < kPageSize && offset >= kPageSize && offset % kPageSize == 0) {
    std::array<std::byte, kPageSize> page{};
    const int code = read_page(file, page.data(), kPageSize, offset);
    std::memcpy(out, page.data(), size);
    return code;
  }
  const int code = base_of(file).xRead(file, out, size, offset);
  // SQLite would take a page that the file's end cuts short, with zeros for the rest.
  const bool whole_page =
      (code == SQLITE_OK || code == SQLITE_IOERR_SHORT_READ) && size == kPageSize;
  return whole_page && !passes(static_cast<std::byte*>(out), offset) ? SQLITE_CORRUPT : code;
}

int write_page(sqlite3_file* file, const void* bytes, int size, sqlite3_int64 offset) {
  if (size != kPageSize) return base_of(file).xWrite(file, bytes, size, offset);
  std::array<std::byte, kPageSize> page;
  std::memcpy(page.data(), bytes, kCovered);
  const std::uint32_t checksum = checksum_of(page.data(), offset);
  std::memcpy(&page[kCovered], &checksum, kChecksumSize);
  return base_of(file).xWrite(file, page.data(), size, offset);
}

// A copy of the base VFS, so that its methods find their own data, with `xOpen` replaced.
struct Wrapper {
  sqlite3_vfs vfs;
  sqlite3_vfs* base;
};

std::size_t overlay_offset(const sqlite3_vfs& base) {
  return round_up(base.szOsFile, alignof(Overlay));
}

int open_file(sqlite3_vfs* vfs, const char* name, sqlite3_file* file, int flags, int* out_flags) {
  sqlite3_vfs* base = reinterpret_cast<Wrapper*>(vfs)->base;
  const int code = base->xOpen(base, name, file, flags, out_flags);
  if (code != SQLITE_OK || (flags & SQLITE_OPEN_MAIN_DB) == 0) return code;
  auto* overlay = new (reinterpret_cast<std::byte*>(file) + overlay_offset(*base))
      Overlay{*file->pMethods, file->pMethods};
  overlay->methods.iVersion = std::min(overlay->methods.iVersion, 2);  // No mmap past the check.
  overlay->methods.xRead = read_page;
  overlay->methods.xWrite = write_page;
  file->pMethods = &overlay->methods;
  return SQLITE_OK;
}

}  // namespace

const char* checksummed_vfs(const char* base) {
  static std::mutex mutex;
  static auto& wrappers = *new std::map<std::string, Wrapper>;  // SQLite keeps pointers to them.
  const std::scoped_lock lock(mutex);
  const auto [entry, is_new] = wrappers.try_emplace(fmt::format("checksummed-{}", base));
  if (is_new) {
    Wrapper& wrapper = entry->second;
    wrapper.base = sqlite3_vfs_find(base);
    require(wrapper.base != nullptr, "SQLite to know the disk's VFS");
    wrapper.vfs = *wrapper.base;
    wrapper.vfs.zName = entry->first.c_str();
    wrapper.vfs.szOsFile = static_cast<int>(overlay_offset(*wrapper.base) + sizeof(Overlay));
    wrapper.vfs.xOpen = open_file;
    require(sqlite3_vfs_register(&wrapper.vfs, 0) == SQLITE_OK, "SQLite to take a VFS");
  }
  return entry->first.c_str();
}

Result<std::optional<Digest>> fingerprint_pages(Disk& disk, const std::string& path) {
  constexpr std::uint64_t kLockPage = kGiB;  // SQLite never writes the page at this offset.
  const auto file = TRY(disk.open(path, Disk::Mode::read));
  std::string checksums;
  for (std::uint64_t offset = 0;;) {
    // Reads this small go through the page cache, where the first lookups then find them.
    const Buffer pages = TRY(file->read(offset, 96 * kKiB));
    if (pages.size() % kPageSize != 0) return std::nullopt;
    if (pages.size() == 0) return sha256(bytes_of(checksums));
    for (std::size_t at = 0; at < pages.size(); at += kPageSize, offset += kPageSize) {
      if (offset != kLockPage && !passes(&pages.bytes()[at], offset)) return std::nullopt;
      checksums += text_of(pages.bytes().subspan(at + kCovered, kChecksumSize));
    }
  }
}

}  // namespace strewfs::sql
