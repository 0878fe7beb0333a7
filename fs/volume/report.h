#pragma once

#include <optional>
#include <string>
#include <vector>

#include "catalog/cluster/members.h"
#include "fs/volume/held_space.h"
#include "fs/volume/standing.h"

// What `df`, `status` and `info` show. Chances are unavailability.
namespace strewfs {

struct SpaceReport {
  std::uint64_t inodes = 0;
  std::uint64_t live_bytes = 0;  // In packs, so after compression and before coding.
  std::uint64_t dead_bytes = 0;  // Deleted or overwritten, and still in packs.
  std::uint64_t free_bytes = 0;
  std::uint64_t yielding_bytes =
      0;  // The dead bytes that a write can have at once, if it needs them.

  // If not, `free_bytes` is only some huge figure.
  [[nodiscard]] bool is_free_known() const { return free_bytes < Placer::kUnknownRoom; }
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
  bool verified = true;  // False while it has moved or gone back in time, and is not yet compared.
  std::string problem;
  std::uint64_t stored_bytes = 0;
  std::optional<std::uint64_t> free_bytes;
  Speed speed;
  double declared = 0;
  double estimate = 0;
  std::optional<Keeper::Watch> watch;
};

struct ClusterReport {
  bool in_touch = false;  // Otherwise the list may be stale.
  cluster::LeaseId own = 0;
  std::vector<cluster::Machine> members;
};

struct StatusReport {
  Health health = Health::ok;
  std::string summary;  // The health in a sentence.
  bool read_only = false;
  int survive = 0;
  Standing::Prospect prospect;
  double unavailability = 0;  // Of the least available live data.
  CatalogReport catalog;
  SpaceReport space;
  std::uint64_t stored_bytes = 0;
  std::uint64_t at_risk_bytes = 0;  // Live bytes that read, but are below their target or margin.
  std::uint64_t unreadable_bytes = 0;
  std::uint64_t destroyed_bytes = 0;  // Those of them that damage has taken, not an outage.
  std::uint64_t damaged_packs = 0;
  std::vector<std::string> lost_files;  // The first hundred.
  std::uint64_t unsaved_bytes = 0;
  Duration unsaved_age{};
  std::vector<std::string> blocking_files;  // The first hundred whose data full backends refuse.
  std::vector<HeldSpace> held_space;
  std::string problem;  // Why changes do not reach the backends, or this view may be stale.
  Fetcher::Counts reads;
  DiskCache::Counts cache;
  std::optional<Keeper::Report> keeper;
  std::optional<ClusterReport> cluster;
  std::vector<BackendReport> backends;
  std::vector<std::string> warnings;  // Risks with their remedies. They never change `health`.
};

// Deletions show once they are committed, which takes a few seconds.
[[nodiscard]] Result<SpaceReport> report_space(Volume& volume);

// By what is known of the backends; Fleet::check_all refreshes that.
[[nodiscard]] Result<StatusReport> report_status(Volume& volume);

}  // namespace strewfs
