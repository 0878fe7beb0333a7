#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/error.h"
#include "catalog/head.h"

// The objects that make up the catalog's replicas: their names and contents (docs/format.md).
// Each is stored in an envelope.
namespace strewfs::replica {

inline constexpr const char* kClaimsFolder = "catalog/claims";
inline constexpr const char* kEpochEndsFolder = "catalog/epochs";
inline constexpr const char* kLogFolder = "catalog/log";
inline constexpr const char* kPartsFolder = "catalog/parts";
inline constexpr const char* kSnapshotsFolder = "catalog/snapshots";
inline constexpr std::string_view kReleaseSuffix = "-released";
inline constexpr std::uint64_t kRecordsInFolder = 1024;

// No object is larger, sealed or unpacked.
inline constexpr std::uint64_t kLargestObject = 128 * kMiB;

// A mount, as others can tell it.
struct Holder {
  std::string host;
  std::string state_dir;
  RandomId state{};    // Made with its state_dir.
  std::string system;  // Equal where process ids mean the same; empty if unknown.
  std::uint32_t pid = 0;
  std::uint64_t cluster = 0;  // The id of its etcd, if it has claimed the volume for a cluster.

  static auto fields(auto& self) {
    return std::tie(self.host, self.state_dir, self.state, self.system, self.pid, self.cluster);
  }
};

struct Claim {
  Holder holder;
  Timestamp time;

  static auto fields(auto& self) { return std::tie(self.holder, self.time); }
};

// Changesets, compressed together.
struct Payload {
  std::uint64_t size = 0;
  std::string frame;

  static Payload pack(const std::vector<std::string>& changesets);
  [[nodiscard]] Result<std::vector<std::string>> unpack() const;
  static auto fields(auto& self) { return std::tie(self.size, self.frame); }
};

struct Record {
  RecordHeader header;
  Payload payload;

  static auto fields(auto& self) { return std::tie(self.header, self.payload); }
};

// A snapshot's manifest, stored after its parts. Each part is a Payload.
struct Snapshot {
  Head head;
  std::uint64_t id = 0;
  std::uint64_t parts = 0;
  std::uint64_t size = 0;  // Unpacked.

  [[nodiscard]] std::string name() const;
  [[nodiscard]] std::string parts_folder() const;
  [[nodiscard]] std::string part_name(std::uint64_t part) const;
  static auto fields(auto& self) { return std::tie(self.head, self.id, self.parts, self.size); }
};

std::string epoch_name(Epoch epoch);
std::string claim_name(Epoch epoch);
std::string epoch_folder(Epoch epoch);
std::string record_folder(Position position);
std::string record_name(Position position);

// These give nothing for a name that strewfs would not write.
std::optional<std::uint64_t> parse_number(std::string_view name);
std::optional<Epoch> parse_epoch(std::string_view name);
std::optional<std::uint64_t> parse_snapshot_sequence(std::string_view name);

}  // namespace strewfs::replica
