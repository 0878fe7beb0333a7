#pragma once

#include <functional>
#include <set>

#include "catalog/cluster/session.h"
#include "catalog/replica/objects.h"

// Who is in a cluster. Machines come in one at a time: each `enter`s, sees to it that etcd has the
// log, and then `enrol`s, which lets the next one in.
namespace strewfs::cluster {

struct Machine {
  LeaseId lease = 0;
  std::uint64_t session = 0;  // No two ever have the same.
  replica::Holder holder;
  Timestamp joined;

  static auto fields(auto& self) {
    return std::tie(self.lease, self.session, self.holder, self.joined);
  }
};

// Those that have enrolled, this one too, in the order in which they did.
[[nodiscard]] std::vector<Machine> machines(const Session& session);

[[nodiscard]] Status enter(Session& session, Instant deadline);

// Ends the sessions of the other machines that `is_doomed` picks.
[[nodiscard]] Status evict(Session& session, const std::function<bool(const Machine&)>& is_doomed);

// Returns this machine's session.
[[nodiscard]] Result<std::uint64_t> enrol(Session& session, const replica::Holder& self);

// Has sessions go on from `first`, unless they are past it.
[[nodiscard]] Status number_sessions_from(Session& session, std::uint64_t first);

// Says that this machine has every record up to `sequence`, and uses no unlinked inode but these.
[[nodiscard]] Status declare_orphans(Session& session, std::uint64_t sequence,
                                     const std::vector<std::uint64_t>& in_use);

// The unlinked inodes that other machines use; nothing unless each has had record `sequence`.
[[nodiscard]] std::optional<std::set<std::uint64_t>> orphans_used_elsewhere(const Session& session,
                                                                            std::uint64_t sequence);

}  // namespace strewfs::cluster
