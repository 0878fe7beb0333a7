#include "availability/models.h"

#include <algorithm>
#include <bit>
#include <climits>
#include <cmath>
#include <numeric>

namespace strewfs {
namespace {

using Chances = std::vector<double>;  // By the number that are up.
using Members = std::uint64_t;        // A bit for each of the nodes in question.

struct Domain {
  Members members = 0;
  double down = 0;
};

Chances convolve(const Chances& first, const Chances& second) {
  Chances sum(first.size() + second.size() - 1);
  for (std::size_t i = 0; i < first.size(); ++i) {
    for (std::size_t j = 0; j < second.size(); ++j) sum[i + j] += first[i] * second[j];
  }
  return sum;
}

// Splits the nodes into groups that share no domain, and conditions each on its largest one.
// Once `followed` domains of a group are down, one more counts as taking all of it. Each takes one
// of the `steps`, and the result is void if they end below zero.
Chances count_up(Members nodes, std::vector<Domain> domains, std::vector<double> down, int followed,
                 int& steps) {
  std::erase_if(domains, [&](Domain& domain) {
    domain.members &= nodes;
    if (std::has_single_bit(domain.members)) {
      double& own = down[std::countr_zero(domain.members)];
      own = either_down(own, domain.down);
    }
    return std::popcount(domain.members) < 2;
  });
  std::ranges::sort(domains, std::greater{},
                    [](const Domain& d) { return std::popcount(d.members); });

  Chances total{1};
  while (!domains.empty() && --steps >= 0) {
    const Domain largest = domains.front();
    Members group = largest.members;
    for (Members before = 0; before != group;) {
      before = group;
      for (const Domain& domain : domains)
        group |= (domain.members & group) != 0 ? domain.members : 0;
    }
    const auto outside = std::ranges::stable_partition(
        domains, [&](const Domain& domain) { return (domain.members & group) != 0; });
    const std::vector<Domain> others(domains.begin() + 1, outside.begin());
    domains.erase(domains.begin(), outside.begin());

    Chances mixed = count_up(group, others, down, followed, steps);
    for (double& chance : mixed) chance *= 1 - largest.down;
    const Chances without =
        followed == 0 ? Chances{1}
                      : count_up(group & ~largest.members, others, down, followed - 1, steps);
    for (std::size_t up = 0; up < without.size(); ++up) mixed[up] += largest.down * without[up];
    total = convolve(total, mixed);
    nodes &= ~group;
  }
  for (; nodes != 0; nodes &= nodes - 1) {
    const double own = down[std::countr_zero(nodes)];
    total.push_back(0);
    for (std::size_t up = total.size() - 1; up > 0; --up) {
      total[up] = (total[up] * own) + (total[up - 1] * (1 - own));
    }
    total[0] *= own;
  }
  return total;
}

double binomial(int trials, int hits, double chance) {
  double ways = 1;
  for (int i = 1; i <= hits; ++i) ways = ways * (trials - hits + i) / i;
  return ways * std::pow(chance, hits) * std::pow(1 - chance, trials - hits);
}

constexpr int kMostCopies = 100'000;
constexpr int kMostSteps = 2048;

}  // namespace

std::vector<double> chances_of_up(const Topology& topology, std::span<const std::size_t> nodes) {
  require(nodes.size() < 64, "no more nodes than a pack or the catalog can have");
  std::vector<double> down;
  std::vector<const double*> figures;  // Where each domain's is, which tells them apart.
  std::vector<Domain> domains;
  for (const std::size_t node : nodes) {
    for (const auto& [kind, name] : topology.nodes[node].domains) {
      const auto of_kind = topology.domain_unavailability.find(kind);
      if (of_kind == topology.domain_unavailability.end()) continue;
      const auto figure = of_kind->second.find(name);
      if (figure == of_kind->second.end()) continue;
      const std::size_t index = std::ranges::find(figures, &figure->second) - figures.begin();
      if (index == figures.size()) {
        figures.push_back(&figure->second);
        domains.push_back({0, figure->second});
      }
      domains[index].members |= Members{1} << down.size();
    }
    down.push_back(topology.nodes[node].unavailability);
  }
  // The exact answer takes time that is exponential in the domains that cross.
  const Members all = (Members{1} << nodes.size()) - 1;
  for (const int followed : {INT_MAX, 3, 2, 1}) {
    int steps = kMostSteps;
    Chances up = count_up(all, domains, down, followed, steps);
    if (steps >= 0) return up;
  }
  int steps = INT_MAX;  // It takes one a domain.
  return count_up(all, domains, down, 0, steps);
}

double unavailability_of(const Topology& topology, int k, std::span<const std::size_t> nodes) {
  if (std::ssize(nodes) < k) return 1;
  const Chances up = chances_of_up(topology, nodes);
  return std::accumulate(up.begin(), up.begin() + k, 0.0);
}

double ReplicaModel::local_view(int seen) const {
  return either_down(std::pow(catalog_down, catalogs), std::pow(replica_down, seen));
}

double ReplicaModel::global_view(int replicas) const {
  // With some catalogs up, each replica fails by itself: by not being listed, or by being down.
  double down = 0;
  for (int up = 0; up <= catalogs; ++up) {
    down += binomial(catalogs, catalogs - up, catalog_down) *
            std::pow(either_down(std::pow(entry_missing, up), replica_down), replicas);
  }
  return down;
}

std::optional<int> ReplicaModel::replicas_needed(double target) const {
  if (global_view(kMostCopies) > target) return std::nullopt;
  int replicas = 1;
  while (global_view(replicas) > target) ++replicas;
  return replicas;
}

std::optional<int> copies_needed(double copy_down, double accuracy, double target) {
  return ReplicaModel{.replica_down = copy_down, .catalog_down = 1 - accuracy}.replicas_needed(
      target);
}

}  // namespace strewfs
