#include "fs/store/policy.h"

#include <algorithm>

#include "availability/planner.h"
#include "catalog/replica/membership.h"

namespace strewfs {

Topology Policy::topology_of(const std::vector<Member*>& members) const {
  Topology topology{{}, declared.domain_unavailability, declared.failures};
  for (const Member* member : members) {
    const auto known = std::ranges::find(declared.nodes, member->name(), &Node::name);
    Node& node =
        topology.nodes.emplace_back(known != declared.nodes.end() ? *known : Node{member->name()});
    node.domains = member->setup().domains;
    // Between a reload's two steps, a backend may lack a kind that is new.
    for (const std::string& kind : target.survive_loss_of) node.domains.try_emplace(kind);
  }
  return topology;
}

Membership Policy::membership(Fleet& fleet, const Membership& current,
                              const BackendSet& lost) const {
  Planner planner(target);
  planner.observe(topology_of(fleet.members()));
  std::vector<std::string> planned;
  for (const std::size_t node : planner.catalog())
    planned.push_back(planner.topology().nodes[node].name);
  return replica::choose_membership(fleet, current, lost, target.survive, target.survive_loss_of,
                                    planned);
}

}  // namespace strewfs
