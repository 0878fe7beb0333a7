#include "availability/durability.h"

#include <algorithm>
#include <cmath>

#include "availability/order_statistics.h"

namespace strewfs {
namespace {

// Something that destroys each of a pack's fragments with its own chance.
struct Event {
  double per_year = 0;
  std::vector<double> losses;
};

double ways(int of, int taken) {
  double count = taken < 0 || taken > of ? 0 : 1;
  for (int i = 1; count > 0 && i <= taken; ++i) count = count * (of - taken + i) / i;
  return count;
}

// That `drawn` of `all`, at random, include exactly `hit` of a given `size`.
double hypergeometric(int all, int size, int drawn, int hit) {
  return ways(size, hit) * ways(all - size, drawn - hit) / ways(all, drawn);
}

double chance_of_loss(std::span<const Effect> effects) {
  double chance = 0;
  for (const Effect& effect : effects) chance += effect.loses_data ? effect.chance : 0;
  return chance;
}

class Exposure {
 public:
  Exposure(const Topology& topology, int k, std::span<const std::size_t> nodes)
      : k_(k), n_(static_cast<int>(nodes.size())), bursts_(n_ + 1) {
    for (int column = 0; column < n_; ++column) {
      add(topology.nodes[nodes[column]].failures.losses_per_year).losses[column] = 1;
    }
    for (const Threat& threat : topology.failures.threats) add_threat(topology, threat, nodes);
    // A burst's victims each lose their data, or keep it.
    const Bursts& bursts = topology.failures.bursts;
    const double loses = chance_of_loss({&bursts.effect, 1});
    for (int hit = 1; hit <= n_ && bursts.per_year * loses > 0; ++hit) {
      const double rate = burst_rate(bursts, static_cast<int>(topology.nodes.size()), n_, hit);
      for (int lost = 1; lost <= hit; ++lost) {
        bursts_[lost] +=
            rate * ways(hit, lost) * std::pow(loses, lost) * std::pow(1 - loses, hit - lost);
      }
    }
  }

  [[nodiscard]] double singles() const {
    double rate = 0;
    for (const Event& event : events_) rate += event.per_year * destroys(event.losses);
    for (int lost = n_ - k_ + 1; lost <= n_; ++lost) rate += bursts_[lost];
    return rate;
  }

  // The rates of ordered pairs that destroy it only together; times a window, that is a rate.
  [[nodiscard]] double pairs() const {
    double sum = 0;
    for (std::size_t first = 0; first < events_.size(); ++first) {
      // Two backends that fail alone matter only where there is at most one parity.
      const bool alone = std::cmp_less(first, n_) && n_ - k_ > 1;
      for (std::size_t second = alone ? n_ : first; second < events_.size(); ++second) {
        sum += (first == second ? 1 : 2) * together(events_[first], events_[second]);
      }
    }
    if (std::ranges::max(bursts_) == 0) return sum;
    for (int lost = 1; lost <= n_ - k_; ++lost) {
      double rate = bursts_[lost];
      for (const Event& event : events_) {
        rate += 2 * event.per_year *
                (chance_of_fewer_than(n_ - lost + 1, event.losses) -
                 chance_of_fewer_than(n_ - lost, event.losses));
      }
      sum += rate * bursts_finishing(lost);
    }
    return sum;
  }

 private:
  Event& add(double per_year) { return events_.emplace_back(per_year, std::vector<double>(n_)); }

  void add_threat(const Topology& topology, const Threat& threat,
                  std::span<const std::size_t> nodes) {
    const double loses = chance_of_loss(threat.effects);
    std::map<std::string_view, std::size_t> by_domain;
    for (int column = 0; column < n_ && loses > 0; ++column) {
      const auto& domains = topology.nodes[nodes[column]].domains;
      const auto own = domains.find(threat.kind);
      if (own == domains.end() || (!threat.domain.empty() && threat.domain != own->second))
        continue;
      const auto [entry, is_new] = by_domain.try_emplace(own->second, events_.size());
      if (is_new) add(threat.per_year);
      events_[entry->second].losses[column] = loses;
    }
  }

  [[nodiscard]] double destroys(std::span<const double> losses) const {
    return chance_of_fewer_than(k_, losses);
  }

  [[nodiscard]] double together(const Event& first, const Event& second) const {
    std::vector<double> either(n_);
    for (int column = 0; column < n_; ++column) {
      either[column] = 1 - ((1 - first.losses[column]) * (1 - second.losses[column]));
    }
    const double both = destroys(either);
    if (both == 0) return 0;
    const double neither = (1 - destroys(first.losses)) * (1 - destroys(second.losses));
    return first.per_year * second.per_year * std::max(0.0, both - (1 - neither));
  }

  // Bursts a year that would not destroy it alone, but do after `lost` fragments.
  [[nodiscard]] double bursts_finishing(int lost) const {
    double rate = 0;
    for (int size = 1; size <= n_ - k_; ++size) {
      for (int fresh = n_ - k_ + 1 - lost; fresh <= size; ++fresh) {
        rate += bursts_[size] * hypergeometric(n_, n_ - lost, size, fresh);
      }
    }
    return rate;
  }

  const int k_;
  const int n_;
  std::vector<Event> events_;   // The backends' own first.
  std::vector<double> bursts_;  // A year, by how many of the fragments they destroy.
};

double window_years(const Topology& topology) {
  return topology.failures.mending_seconds / kSecondsInYear;
}

}  // namespace

double burst_rate(const Bursts& bursts, int all, int size, int hit) {
  double chance = 0;
  for (int victims = std::max(hit, 1); victims <= all; ++victims) {
    chance += (1 - bursts.growth) * std::pow(bursts.growth, victims - 1) *
              hypergeometric(all, size, victims, hit);
  }
  return bursts.per_year * chance;
}

double single_failure_rate(const Topology& topology, int k, std::span<const std::size_t> nodes) {
  return Exposure(topology, k, nodes).singles();
}

double double_failure_rate(const Topology& topology, int k, std::span<const std::size_t> nodes) {
  const Exposure exposure(topology, k, nodes);
  return exposure.singles() + (exposure.pairs() * window_years(topology));
}

double yearly_loss(const Topology& topology, int k, std::span<const std::size_t> nodes) {
  double rate = double_failure_rate(topology, k, nodes);
  for (std::size_t last = 0; std::ssize(nodes) - k > 1 && last < nodes.size(); ++last) {
    std::vector<double> unmended;
    for (const std::size_t node : nodes) {
      const double own = topology.nodes[node].failures.losses_per_year;
      if (node != nodes[last]) unmended.push_back(-std::expm1(-own * window_years(topology)));
    }
    rate +=
        topology.nodes[nodes[last]].failures.losses_per_year * chance_of_fewer_than(k, unmended);
  }
  return -std::expm1(-rate);
}

}  // namespace strewfs
