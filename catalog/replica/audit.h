#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "catalog/replica/chain.h"

// Compares what replicas have with what they should, and gives them what they lack.
namespace strewfs::replica {

struct AuditOptions {
  // History from this moment on is included; without it, only what recovery needs: the newest
  // snapshot and the records after it.
  std::optional<Timestamp> history_from;
  bool read_copies = false;  // Otherwise a copy of the right size is taken to be good.
  bool mend = false;
};

struct Audit {
  std::optional<Snapshot> snapshot;  // The newest.
  std::uint64_t base = 0;            // The record of the oldest snapshot that it looked at.
  std::uint64_t objects = 0;
  std::uint64_t copied = 0;
  std::map<BackendId, std::uint64_t> lacking;  // For each replica, how many objects it still lacks.
  BackendSet complete;                         // Those with all that recovery needs.
  std::uint64_t below_quorum = 0;              // Objects that recovery needs and too few have.
  std::uint64_t lost_history = 0;
  std::optional<Error> lost;  // Something that recovery needs and no one has.
};

// What replicas lack is a finding, not a failure. It fails if the chain cannot be followed.
[[nodiscard]] Result<Audit> audit(Chain& chain, const Membership& membership,
                                  const AuditOptions& options);

// An audit of the log up to `head`, in which only backends that answered count as complete.
[[nodiscard]] Result<Audit> audit_heard(Fleet& fleet, const Key& volume_key, const Head& head,
                                        const Membership& membership, const AuditOptions& options,
                                        const std::stop_token& stop);

// Gives the wanted replicas all that recovery needs up to `head`. Fails unless a quorum has it.
[[nodiscard]] Result<Audit> catch_up(Fleet& fleet, const Key& volume_key, const Head& head,
                                     const Membership& wanted, bool read_copies,
                                     const std::stop_token& stop);

}  // namespace strewfs::replica
