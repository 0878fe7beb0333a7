#include "availability/search.h"

#include <algorithm>
#include <cmath>
#include <unordered_set>

#include "availability/models.h"

namespace strewfs {
namespace {

using Nodes = std::vector<std::size_t>;

constexpr std::size_t kMostForEverySet = 10;

// Sums in another order differ in their last digits.
int compare(double first, double second) {
  if (std::abs(first - second) <= 1e-9 * std::max(first, second)) return 0;
  return first < second ? -1 : 1;
}

std::vector<Nodes> every_set(const Nodes& nodes) {
  std::vector<Nodes> sets;
  for (unsigned members = 1; members < 1U << nodes.size(); ++members) {
    Nodes& set = sets.emplace_back();
    for (std::size_t index = 0; index < nodes.size(); ++index) {
      if (((members >> index) & 1U) != 0) set.push_back(nodes[index]);
    }
  }
  return sets;
}

// How one greedy pass ranks the nodes.
struct Taste {
  double price = 0;
  double speed = 0;
  double crowding = 0;
};

// Adds nodes one at a time, by their nines and the taste, and gives each set on the way.
void grow(const Assessor& assessor, Nodes rest, Taste taste, std::size_t widest,
          std::vector<Nodes>& sets) {
  const Topology& topology = assessor.topology();
  double dearest = 1e-9;
  for (const std::size_t node : rest)
    dearest = std::max(dearest, topology.nodes[node].storage_cost);
  std::vector<double> scores(topology.nodes.size());
  for (const std::size_t node : rest) {
    scores[node] =
        std::log10(unavailability_of(topology, 1, {&node, 1}) + 1e-18) +
        (taste.price * topology.nodes[node].storage_cost / dearest) +
        (taste.speed > 0 ? taste.speed * std::log10(assessor.read_seconds(1, {&node, 1})) : 0);
  }
  const std::vector<std::string>& guarded = assessor.target().survive_loss_of;
  for (Nodes set; set.size() < widest && !rest.empty(); sets.push_back(set)) {
    const auto best =
        std::ranges::min_element(rest, {}, [&](std::size_t node) { return scores[node]; });
    const Node& added = topology.nodes[set.emplace_back(*best)];
    rest.erase(best);
    for (const auto& domain : added.domains) {
      const double weight =
          taste.crowding * (std::ranges::count(guarded, domain.first) > 0 ? 4 : 1);
      for (const std::size_t node : rest) {
        const auto own = topology.nodes[node].domains.find(domain.first);
        if (own != topology.nodes[node].domains.end() && own->second == domain.second)
          scores[node] += weight;
      }
    }
  }
}

std::vector<Nodes> promising_sets(const Assessor& assessor, const Quest& quest) {
  const std::size_t widest = quest.code ? quest.code->n : kWidestAuto;
  const double speed = assessor.target().optimize == Target::Optimize::speed ? 100 : 0;
  std::vector<Nodes> sets;
  for (const double price : {0.0, 3.0, 10.0, 1000.0}) {
    for (const double crowding : {1e-3, 1.0, 1e4}) {
      grow(assessor, quest.nodes, {price, 0, crowding}, widest, sets);
      if (speed > 0 && price == 0) grow(assessor, quest.nodes, {0, speed, crowding}, widest, sets);
    }
  }
  std::unordered_set<NodeSet> seen;
  std::erase_if(sets, [&](const Nodes& set) { return !seen.insert(set_of(set)).second; });
  return sets;
}

class Search {
 public:
  Search(Assessor& assessor, const Quest& quest) : assessor_(assessor), quest_(quest) {}

  std::optional<Layout> run() {
    const bool few = quest_.nodes.size() <= kMostForEverySet;
    const std::vector<Nodes> sets =
        few ? every_set(quest_.nodes) : promising_sets(assessor_, quest_);
    std::optional<double> least;
    for (const Nodes& set : sets) {
      const auto [lowest, highest] = range_of_k(set);
      if (lowest <= highest)
        least = std::min(least.value_or(1), assessor_.unavailability(lowest, set));
    }
    if (!least) return std::nullopt;
    budget_ = *least <= quest_.budget ? quest_.budget : *least * 1.1;
    for (const Nodes& set : sets) consider(set);
    if (!best_) {
      heeds_losses_ = false;
      budget_ = *least * 1.1;
      for (const Nodes& set : sets) consider(set);
    }
    if (!few) try_swaps();
    std::ranges::sort(best_->nodes);
    const int n = static_cast<int>(best_->nodes.size());
    return Layout{quest_.code.value_or(CodeSpec::best_for(best_->k, n)), best_->nodes};
  }

 private:
  struct Option {
    int k = 0;
    Nodes nodes;
  };

  [[nodiscard]] std::pair<int, int> range_of_k(const Nodes& set) const {
    const int n = static_cast<int>(set.size());
    const int highest = n - assessor_.least_parity(set);
    if (!quest_.code) return {1, assessor_.target().copies_only ? std::min(highest, 1) : highest};
    return {quest_.code->k, n == quest_.code->n ? std::min(highest, quest_.code->k) : 0};
  }

  void consider(const Nodes& set) {
    const auto [lowest, highest] = range_of_k(set);
    for (int k = highest; k >= lowest; --k) {
      if (assessor_.unavailability(k, set) > budget_ ||
          (heeds_losses_ && assessor_.is_too_fragile(k, set)))
        continue;
      if (Option option{k, set}; !best_ || is_better(option, *best_)) best_ = std::move(option);
      if (assessor_.target().optimize == Target::Optimize::cost) return;
    }
  }

  bool is_better(const Option& first, const Option& second) {
    const auto by = [&](const auto& measure) {
      return compare(measure(first.k, first.nodes), measure(second.k, second.nodes));
    };
    const auto speed = [&](int k, const Nodes& nodes) { return assessor_.read_seconds(k, nodes); };
    int order = assessor_.target().optimize == Target::Optimize::speed ? by(speed) : 0;
    if (order == 0)
      order = by([&](int k, const Nodes& nodes) { return assessor_.price(k, nodes); });
    if (order == 0)
      order = by([](int k, const Nodes& nodes) { return static_cast<double>(nodes.size()) / k; });
    if (order == 0)
      order = by([&](int k, const Nodes& nodes) { return assessor_.failure_rate(k, nodes); });
    if (order == 0) order = by(speed);
    if (order == 0)
      order = by([&](int k, const Nodes& nodes) { return assessor_.unavailability(k, nodes); });
    return order < 0;
  }

  // Each other node in the place of one of the best set's, as far as a fixed effort goes.
  void try_swaps() {
    constexpr std::size_t kMostSwaps = 160;
    const std::size_t width = best_->nodes.size();
    const std::size_t places = std::clamp<std::size_t>(kMostSwaps / quest_.nodes.size(), 1, width);
    for (const std::size_t node : quest_.nodes) {
      for (std::size_t place = 0; place < places; ++place) {
        Nodes set = best_->nodes;
        if (std::ranges::count(set, node) > 0) break;
        set[set.size() - 1 - (place % set.size())] = node;
        consider(set);
      }
    }
  }

  Assessor& assessor_;
  const Quest& quest_;
  double budget_ = 0;
  bool heeds_losses_ = true;  // Until max_yearly_loss turns out to be out of reach.
  std::optional<Option> best_;
};

}  // namespace

std::optional<Layout> find_layout(Assessor& assessor, const Quest& quest) {
  return Search(assessor, quest).run();
}

}  // namespace strewfs
