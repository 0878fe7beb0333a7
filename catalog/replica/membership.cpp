#include "catalog/replica/membership.h"

#include <algorithm>

namespace strewfs::replica {
namespace {

// How many of the chosen share a domain with `replica`, over all kinds.
std::size_t crowding(const std::vector<Replica>& chosen, const Replica& replica) {
  std::size_t shared = 0;
  for (const Replica& other : chosen) {
    for (std::size_t kind = 0; kind < replica.domains.size(); ++kind) {
      shared += other.domains[kind] == replica.domains[kind] ? 1 : 0;
    }
  }
  return shared;
}

bool adds_a_domain(const std::vector<Replica>& chosen, const Replica& replica) {
  for (std::size_t kind = 0; kind < replica.domains.size(); ++kind) {
    const auto shares_it = [&](const Replica& other) {
      return other.domains[kind] == replica.domains[kind];
    };
    if (std::ranges::none_of(chosen, shares_it)) return true;
  }
  return false;
}

}  // namespace

Membership choose_membership(Fleet& fleet, const Membership& current, const BackendSet& lost,
                             int survive, const std::vector<std::string>& survive_loss_of,
                             const std::vector<std::string>& planned) {
  const auto replica_of = [&](BackendId id, const Member& member) {
    Replica replica{id};
    for (const std::string& kind : survive_loss_of) {
      const auto own = member.setup().domains.find(kind);
      replica.domains.push_back(own != member.setup().domains.end() ? own->second : "");
    }
    return replica;
  };
  Membership wanted{.quorum = static_cast<std::uint32_t>(survive) + 1};
  std::vector<Replica>& chosen = wanted.replicas;
  for (const Replica& replica : current.replicas) {
    const Member* member = fleet.find(replica.id);
    if (member != nullptr && !lost.contains(replica.id))
      chosen.push_back(replica_of(replica.id, *member));
  }
  std::vector<Replica> spare;
  std::vector<Member*> online = fleet.online();
  std::ranges::stable_sort(
      online, {}, [&](const Member* member) { return std::ranges::find(planned, member->name()); });
  for (const Member* member : online) {
    if (!wanted.ids().contains(member->id()) && !lost.contains(member->id()))
      spare.push_back(replica_of(member->id(), *member));
  }

  const std::size_t enough = std::max((2 * static_cast<std::size_t>(survive)) + 1, planned.size());
  while (!spare.empty()) {
    const auto best = std::ranges::min_element(spare, {}, [&](const Replica& replica) {
      return std::pair(!adds_a_domain(chosen, replica), crowding(chosen, replica));
    });
    if (chosen.size() >= enough && !adds_a_domain(chosen, *best)) break;
    chosen.push_back(*best);
    spare.erase(best);
  }
  // After `survive` was lowered: with spare replicas, recovery would have to hear more than it
  // needs.
  for (std::size_t index = chosen.size(); index-- > 0 && chosen.size() > enough;) {
    std::vector<Replica> others = chosen;
    others.erase(others.begin() + static_cast<int>(index));
    if (!adds_a_domain(others, chosen[index])) chosen = std::move(others);
  }
  return wanted;
}

}  // namespace strewfs::replica
