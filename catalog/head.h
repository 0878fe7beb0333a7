#pragma once

#include <compare>
#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <tuple>
#include <vector>

#include "backends/marker.h"
#include "base/clock.h"
#include "base/crypto.h"

// What says how far along the log a catalog is.
namespace strewfs {

// One writer's turn. The id keeps two writers apart that picked the same number.
struct Epoch {
  std::uint64_t number = 0;
  std::uint64_t id = 0;

  auto operator<=>(const Epoch&) const = default;
  static auto fields(auto& self) { return std::tie(self.number, self.id); }
};

// A record's place. Of two, the greater is the newer: order never comes from a clock.
struct Position {
  Epoch epoch;
  std::uint64_t sequence = 0;  // From 1, and on through all epochs.

  auto operator<=>(const Position&) const = default;
  static auto fields(auto& self) { return std::tie(self.epoch, self.sequence); }
};

using BackendSet = std::set<BackendId>;

struct Replica {
  BackendId id = 0;
  std::vector<std::string> domains;  // Its domain of each kind whose loss must be survived.

  bool operator==(const Replica&) const = default;
  static auto fields(auto& self) { return std::tie(self.id, self.domains); }
};

// The backends that keep the log.
struct Membership {
  std::vector<Replica> replicas;
  std::uint32_t quorum = 0;

  // Whether a record on these is stored: `quorum` replicas, not all in one domain.
  [[nodiscard]] bool is_quorum(const BackendSet& backends) const;

  // Whether these meet every quorum, so that between them they have every stored record.
  [[nodiscard]] bool meets_every_quorum(const BackendSet& backends) const;

  [[nodiscard]] BackendSet ids() const;

  bool operator==(const Membership&) const = default;
  static auto fields(auto& self) { return std::tie(self.replicas, self.quorum); }
};

struct RecordHeader {
  Position position;
  Digest previous{};   // The hash of the record before.
  Position continues;  // The last record before this epoch.
  Membership membership;
  Membership former;         // Empty unless this record changes the membership.
  RandomId commit{};         // Names the last local commit in it; zero if it changes no row.
  Timestamp time;            // Of that commit, by the writer's clock. For people only.
  std::uint64_t weight = 0;  // What replaying the log up to here costs, in bytes.
  std::uint64_t names_added = 0;
  std::uint64_t names_removed = 0;
  std::uint64_t floor = 0;  // The snapshot at this record is the oldest; all before may be deleted.

  // As Membership's, for both memberships where the record changes it.
  [[nodiscard]] bool is_quorum(const BackendSet& backends) const;
  [[nodiscard]] bool meets_every_quorum(const BackendSet& backends) const;

  static auto fields(auto& self) {
    return std::tie(self.position, self.previous, self.continues, self.membership, self.former,
                    self.commit, self.time, self.weight, self.names_added, self.names_removed,
                    self.floor);
  }
};

// The last record of a log, or of a catalog built from one. Sequence zero is the empty log.
struct Head {
  RecordHeader header;
  Digest hash{};

  [[nodiscard]] Position position() const { return header.position; }
  [[nodiscard]] std::uint64_t sequence() const { return header.position.sequence; }
  static auto fields(auto& self) { return std::tie(self.header, self.hash); }
};

}  // namespace strewfs
