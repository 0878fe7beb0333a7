#include "fs/volume/standing.h"

#include <algorithm>

#include "availability/advice.h"
#include "availability/models.h"

namespace strewfs {

Standing::Standing(Volume& volume)
    : planner_(volume.store().placer().policy()->target), responsive_(volume.fleet().responsive()) {
  Placer::Scene scene = volume.store().placer().scene();
  for (Node& node : scene.topology.nodes) node.writable = true;
  planner_.observe(std::move(scene.topology));
  members_ = std::move(scene.members);
  const BackendSet replicas = volume.head().header.membership.ids();
  catalog_ = data(1, std::vector(replicas.begin(), replicas.end()));
}

std::vector<std::size_t> Standing::nodes_of(std::span<const BackendId> backends) const {
  std::vector<std::size_t> nodes;
  for (std::size_t node = 0; node < members_.size(); ++node) {
    if (std::ranges::count(backends, members_[node]->id()) > 0 &&
        std::ranges::count(responsive_, members_[node]) > 0) {
      nodes.push_back(node);
    }
  }
  return nodes;
}

double Standing::target_of(PackTarget target) const {
  const double volumes = planner_.target().unavailability;
  return target.unavailability(volumes).value_or(volumes);
}

double Standing::data(int k, std::span<const BackendId> backends) {
  return planner_.assessor().unavailability(k, nodes_of(backends));
}

int Standing::reachable(std::span<const BackendId> backends) const {
  return static_cast<int>(nodes_of(backends).size());
}

bool Standing::is_at_target(int k, std::span<const BackendId> backends, PackTarget target) {
  const std::vector<std::size_t> nodes = nodes_of(backends);
  return std::ssize(nodes) - k >= planner_.assessor().least_parity(nodes) &&
         either_down(data(k, backends), catalog_) <= target_of(target) * (1 + 1e-9) &&
         !planner_.assessor().is_too_fragile(k, nodes);
}

Standing::Prospect Standing::prospect(FileTarget target) {
  PackTarget asked;
  asked.add(target);
  const Planner::Wish wish{asked.unavailability(planner_.target().unavailability)};
  Prospect prospect{.target = target_of(asked)};
  if (const std::optional<Plan> plan = planner_.plan(wish)) prospect.code = plan->layout.code;
  prospect.problem = explain_shortfall(planner_, wish);
  return prospect;
}

}  // namespace strewfs
