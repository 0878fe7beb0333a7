#include "availability/simulator/world.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

namespace strewfs::simulator {
namespace {

// The mean outage of a domain or a catalog.
constexpr double kOutageSeconds = NodeFailures{}.outage_seconds;

std::map<std::string, std::vector<std::size_t>> domains_of(const Topology& topology,
                                                           const std::string& kind) {
  std::map<std::string, std::vector<std::size_t>> domains;
  for (std::size_t node = 0; node < topology.nodes.size(); ++node) {
    const auto own = topology.nodes[node].domains.find(kind);
    if (own != topology.nodes[node].domains.end()) domains[own->second].push_back(node);
  }
  return domains;
}

}  // namespace

World::World(const Scenario& scenario, std::uint64_t seed)
    : topology_(scenario.topology),
      dice_(seed),
      machines_(topology_.nodes.size() + (scenario.catalogs ? scenario.catalogs->catalogs : 0)) {
  for (std::size_t machine = 0; machine < machines_.size(); ++machine) {
    if (machine >= topology_.nodes.size()) {
      add_cycle({machine}, scenario.catalogs->catalog_down, kOutageSeconds);
      continue;
    }
    const Node& node = topology_.nodes[machine];
    add_cycle({machine}, node.unavailability, node.failures.outage_seconds);
    plan_loss(machine, 0);
  }
  for (const auto& [kind, figures] : topology_.domain_unavailability) {
    for (auto& [name, members] : domains_of(topology_, kind)) {
      if (figures.contains(name)) add_cycle(std::move(members), figures.at(name), kOutageSeconds);
    }
  }
  for (const Threat& threat : topology_.failures.threats) {
    for (auto& [name, members] : domains_of(topology_, threat.kind)) {
      if (!threat.domain.empty() && threat.domain != name) continue;
      strikes_.push_back({std::move(members), &threat});
      plan(Kind::strike, strikes_.size() - 1, threat.per_year);
    }
  }
  plan(Kind::burst, 0, topology_.failures.bursts.per_year);
}

double World::events_a_year(const Scenario& scenario) {
  const Topology& topology = scenario.topology;
  const auto nodes = static_cast<double>(topology.nodes.size());
  double events = topology.failures.bursts.per_year / (1 - topology.failures.bursts.growth);
  for (const Node& node : topology.nodes) {
    events += node.failures.losses_per_year +
              (node.unavailability * kSecondsInYear / node.failures.outage_seconds);
  }
  for (const auto& [kind, figures] : topology.domain_unavailability) {
    for (const auto& [name, down] : figures) events += down * kSecondsInYear / kOutageSeconds;
  }
  if (scenario.catalogs) {
    events += scenario.catalogs->catalogs * scenario.catalogs->catalog_down * kSecondsInYear /
              kOutageSeconds;
  }
  for (const Threat& threat : topology.failures.threats) events += threat.per_year * nodes;
  return 2 * events;
}

// It starts as it goes on, so that no run needs warming up.
void World::add_cycle(std::vector<std::size_t> members, double down, double out_seconds) {
  if (down <= 0) return;
  const Cycle& cycle =
      cycles_.emplace_back(std::move(members), out_seconds * (1 - down) / down, out_seconds);
  events_.push({dice_.chance(down) ? 0 : dice_.exponential(cycle.up_seconds), Kind::cycle_out,
                cycles_.size() - 1});
}

void World::plan_loss(std::size_t node, double after) {
  const NodeFailures& failures = topology_.nodes[node].failures;
  if (failures.losses_per_year <= 0) return;
  const double scale =
      kSecondsInYear / failures.losses_per_year / std::tgamma(1 + (1 / failures.weibull_shape));
  events_.push({now_ + after + (scale * std::pow(dice_.exponential(1), 1 / failures.weibull_shape)),
                Kind::loss, node});
}

void World::plan(Kind kind, std::size_t subject, double per_year) {
  if (per_year > 0)
    events_.push({now_ + dice_.exponential(kSecondsInYear / per_year), kind, subject});
}

double World::next_time() const {
  return events_.empty() ? std::numeric_limits<double>::infinity() : events_.top().time;
}

void World::step() {
  const Event event = events_.top();
  events_.pop();
  now_ = event.time;
  switch (event.kind) {
    case Kind::cycle_out:
    case Kind::cycle_back: {
      const Cycle& cycle = cycles_[event.subject];
      const bool out = event.kind == Kind::cycle_out;
      for (const std::size_t member : cycle.members) machines_[member].troubles += out ? 1 : -1;
      events_.push({now_ + dice_.exponential(out ? cycle.out_seconds : cycle.up_seconds),
                    out ? Kind::cycle_back : Kind::cycle_out, event.subject});
      break;
    }
    case Kind::loss: {
      std::optional<double> away = topology_.nodes[event.subject].failures.replaced_in_seconds;
      if (away) plan_loss(event.subject, *away = dice_.exponential(*away));
      harm(event.subject, true, away);
      break;
    }
    case Kind::strike:
      strike(strikes_[event.subject].members, strikes_[event.subject].threat->effects);
      plan(Kind::strike, event.subject, strikes_[event.subject].threat->per_year);
      break;
    case Kind::burst:
      strike(burst_victims(), {&topology_.failures.bursts.effect, 1});
      plan(Kind::burst, 0, topology_.failures.bursts.per_year);
      break;
    case Kind::back:
      --machines_[event.subject].troubles;
      break;
  }
}

std::vector<std::size_t> World::burst_victims() {
  std::size_t size = 1;
  while (dice_.chance(topology_.failures.bursts.growth)) ++size;
  std::vector<std::size_t> nodes(topology_.nodes.size());
  if (size > nodes.size()) return {};  // As in the model, whose sizes end there.
  std::iota(nodes.begin(), nodes.end(), 0);
  for (std::size_t drawn = 0; drawn < size; ++drawn) {
    std::swap(nodes[drawn], nodes[drawn + dice_.below(nodes.size() - drawn)]);
  }
  nodes.resize(size);
  return nodes;
}

void World::strike(std::span<const std::size_t> members, std::span<const Effect> effects) {
  const double shared = dice_.exponential(1);
  for (const std::size_t member : members) {
    double draw = dice_.uniform();
    const auto effect = std::ranges::find_if(
        effects, [&](const Effect& each) { return (draw -= each.chance) < 0; });
    if (effect == effects.end()) continue;
    std::optional<double> seconds = effect->mean_seconds;
    if (seconds) *seconds *= effect->together ? shared : dice_.exponential(1);
    harm(member, effect->loses_data, seconds);
  }
}

void World::harm(std::size_t machine, bool loses_data, std::optional<double> seconds) {
  ++machines_[machine].troubles;
  machines_[machine].generation += loses_data ? 1 : 0;
  if (seconds) events_.push({now_ + *seconds, Kind::back, machine});
}

}  // namespace strewfs::simulator
