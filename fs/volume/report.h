#pragma once

#include <optional>
#include <string>
#include <vector>

#include "fs/volume/volume.h"

// What `df`, `status` and `info` show.
namespace strewfs {

struct SpaceReport {
  std::uint64_t inodes = 0;
  std::uint64_t live_bytes = 0;  // In packs, so after compression and before coding.
  std::uint64_t dead_bytes = 0;  // Deleted or overwritten, and still in packs.
  std::uint64_t free_bytes = 0;
};

enum class Health : std::uint8_t { ok, degraded, unreadable };

// "ok", "degraded" or "unreadable".
const char* name_of(Health health);

struct CatalogReport {
  std::uint64_t record = 0;
  Timestamp time;
  std::optional<std::uint64_t> snapshot;  // Known to the writer alone, as is `behind`.
  std::uint32_t quorum = 0;
  std::vector<std::string> replicas;
  std::vector<std::string> behind;
};

struct BackendReport {
  std::string name;
  std::string location;
  bool online = false;
  std::string problem;
  std::uint64_t stored_bytes = 0;
  std::optional<std::uint64_t> free_bytes;
  Speed speed;
};

struct StatusReport {
  Health health = Health::ok;
  bool read_only = false;
  CatalogReport catalog;
  SpaceReport space;
  std::uint64_t stored_bytes = 0;
  std::uint64_t degraded_bytes = 0;  // Live bytes that would not survive `survive` more losses.
  std::uint64_t unreadable_bytes = 0;
  std::uint64_t unsaved_bytes = 0;
  Duration unsaved_age{};
  std::string problem;  // Why changes do not reach the backends, or this view may be stale.
  Fetcher::Counts reads;
  DiskCache::Counts cache;
  std::vector<BackendReport> backends;
};

struct LayoutReport {
  CodeSpec code;
  std::vector<std::string> backends;
  std::uint64_t bytes = 0;  // Of the file.
};

struct FileReport {
  Inode inode;
  std::uint64_t extents = 0;
  std::uint64_t packed_bytes = 0;
  std::uint64_t unsaved_bytes = 0;
  std::vector<LayoutReport> layouts;
};

// Deletions show once they are committed, which takes a few seconds.
[[nodiscard]] Result<SpaceReport> report_space(Volume& volume);

// Looks at every backend first.
[[nodiscard]] Result<StatusReport> report_status(Volume& volume);

[[nodiscard]] Result<FileReport> report_file(Volume& volume, InodeId id);

}  // namespace strewfs
