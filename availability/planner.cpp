#include "availability/planner.h"

#include <algorithm>
#include <numeric>

#include "availability/capacity.h"
#include "availability/search.h"
#include "base/bytes.h"

namespace strewfs {
namespace {

using Nodes = std::vector<std::size_t>;

Nodes members_of(NodeSet set, std::size_t count) {
  Nodes nodes;
  for (std::size_t node = 0; node < count; ++node) {
    if (set[node]) nodes.push_back(node);
  }
  return nodes;
}

// A number that depends on both and follows no pattern.
std::uint64_t scramble(std::uint64_t first, std::uint64_t second) {
  std::uint64_t mixed = (first * 0x9E3779B97F4A7C15ULL) ^ ((second + 1) * 0xD1B54A32D192ED03ULL);
  mixed = (mixed ^ (mixed >> 32U)) * 0xD6E8FEB86659FD93ULL;
  return mixed ^ (mixed >> 32U);
}

// What a spare node would make of a pack.
struct Rank {
  double shortfall = 0;  // Its unavailability, if that misses the target.
  double price = 0;
  double failure_rate = 0;
};

// Otherwise the emptier node wins.
bool is_clearly_better(const Rank& first, const Rank& second) {
  if (first.shortfall > 1.1 * second.shortfall || second.shortfall > 1.1 * first.shortfall) {
    return first.shortfall < second.shortfall;
  }
  return std::tuple(first.price, 1.5 * first.failure_rate) <
         std::tuple(second.price, second.failure_rate);
}

}  // namespace

void Planner::observe(Topology topology) {
  if (!assessor_.observe(std::move(topology))) return;
  catalog_.clear();
  plans_.clear();
}

const Nodes& Planner::catalog() {
  if (!catalog_.empty()) return catalog_;
  constexpr std::size_t kMostCopies = 15;
  const std::vector<Node>& nodes = topology().nodes;
  const auto sharing = [&](std::size_t node, const std::string& kind) {
    return std::ranges::count_if(catalog_, [&](std::size_t other) {
      const auto theirs = nodes[other].domains.find(kind);
      return theirs != nodes[other].domains.end() && theirs->second == nodes[node].domains.at(kind);
    });
  };
  const auto rank = [&](std::size_t node) {
    bool adds_a_domain = false;
    std::ptrdiff_t crowding = 0;
    for (const auto& [kind, name] : nodes[node].domains) {
      const std::ptrdiff_t others = sharing(node, kind);
      adds_a_domain |= others == 0 && std::ranges::count(target().survive_loss_of, kind) > 0;
      crowding += others;
    }
    return std::tuple(!adds_a_domain, crowding, nodes[node].unavailability);
  };
  Nodes rest(nodes.size());
  std::iota(rest.begin(), rest.end(), 0);
  const std::size_t least = (2 * static_cast<std::size_t>(target().survive)) + 1;
  while (!rest.empty() && catalog_.size() < 63) {
    const auto best = std::ranges::min_element(rest, {}, rank);
    if (catalog_.size() >= least && std::get<0>(rank(*best))) {
      // Copies cost next to nothing, so they leave nearly all of the target to the data.
      const double now = assessor_.unavailability(1, catalog_);
      if (catalog_.size() >= kMostCopies || now <= target().unavailability / 100) break;
      Nodes more = catalog_;
      more.push_back(*best);
      if (assessor_.unavailability(1, more) > 0.9 * now) break;
    }
    catalog_.push_back(*best);
    rest.erase(best);
  }
  return catalog_;
}

double Planner::catalog_unavailability() {
  return own_catalog_ ? *own_catalog_ : assessor_.unavailability(1, catalog());
}

double Planner::budget(const Wish& wish) {
  const double catalog = catalog_unavailability();
  // A figure that meets the target on paper must not miss it by a rounding.
  const double wanted = wish.unavailability.value_or(target().unavailability) * (1 + 1e-9);
  return ((wanted / wish.margin) - catalog) / std::max(1 - catalog, 1e-9);
}

NodeSet Planner::with_room(std::uint64_t bytes) const {
  NodeSet usable;
  for (std::size_t index = 0; index < topology().nodes.size(); ++index) {
    const Node& node = topology().nodes[index];
    usable[index] = node.writable && node.free_bytes.value_or(bytes) >= bytes;
  }
  return usable;
}

std::optional<Layout> Planner::search(NodeSet usable, const Wish& wish) {
  // Far below the catalog's own unavailability, more parity would gain nothing.
  const double allowed = budget(wish) > 0 ? budget(wish) : catalog_unavailability() / 10;
  Quest quest{members_of(usable, topology().nodes.size()), std::nullopt, allowed};
  const std::optional<CodeSpec>& named = target().code;
  std::optional<Layout> layout;
  for (int n = named ? named->n : 0; !layout && n > target().survive; --n) {
    if (std::cmp_greater(n, quest.nodes.size())) continue;
    quest.code = n == named->n ? *named : CodeSpec::best_for(std::max(1, n - named->parity()), n);
    layout = find_layout(assessor_, quest);
  }
  const bool asks_for_more = wish.unavailability.value_or(1) < target().unavailability;
  if (named && !(asks_for_more && layout &&
                 assessor_.unavailability(layout->code.k, layout->nodes) > allowed)) {
    return layout;
  }
  quest.code.reset();
  return find_layout(assessor_, quest);
}

std::optional<Plan> Planner::plan_on(NodeSet usable, const Wish& wish) {
  constexpr std::size_t kMostPlans = 4096;
  if (plans_kept_ >= kMostPlans) {
    plans_.clear();
    plans_kept_ = 0;
  }
  const auto [entry, is_new] = plans_[{wish.unavailability, wish.margin}].try_emplace(usable);
  if (!is_new) return entry->second;
  ++plans_kept_;
  if (std::optional<Layout> layout = search(usable, wish)) {
    const double data = assessor_.unavailability(layout->code.k, layout->nodes);
    const bool fragile = assessor_.is_too_fragile(layout->code.k, layout->nodes);
    entry->second = Plan{std::move(*layout), data, budget(wish), fragile};
  }
  return entry->second;
}

std::optional<Plan> Planner::plan(const Wish& wish) {
  // Who has room depends on k, and k on who has room.
  for (NodeSet usable = with_room(0);;) {
    std::optional<Plan> found = plan_on(usable, wish);
    if (!found) return std::nullopt;
    const NodeSet roomy = usable & with_room(divide_up(wish.bytes, found->layout.code.k));
    if ((set_of(found->layout.nodes) & ~roomy).none()) return found;
    usable = roomy;
  }
}

Nodes Planner::by_fill(NodeSet nodes, std::uint64_t turn) const {
  Nodes order = members_of(nodes, topology().nodes.size());
  const bool at_random = target().measure == Target::Measure::none;
  std::vector<std::pair<double, std::uint64_t>> ranks(topology().nodes.size());
  for (const std::size_t node : order)
    ranks[node] = {at_random ? 0 : assessor_.fill(node), scramble(turn, node)};
  std::ranges::sort(order, {}, [&](std::size_t node) { return ranks[node]; });
  return order;
}

bool Planner::is_as_good(int k, std::span<const std::size_t> nodes, const Plan& plan) {
  const Layout& model = plan.layout;
  const double allowed = plan.target_met() ? plan.budget : 1.1 * plan.data_unavailability;
  return std::ssize(nodes) - k >= assessor_.least_parity(nodes) &&
         assessor_.price(k, nodes) <= assessor_.price(model.code.k, model.nodes) * (1 + 1e-9) &&
         assessor_.unavailability(k, nodes) <= allowed &&
         (plan.too_fragile || !assessor_.is_too_fragile(k, nodes)) &&
         assessor_.failure_rate(k, nodes) <=
             2 * assessor_.failure_rate(model.code.k, model.nodes) &&
         (target().optimize == Target::Optimize::cost ||
          assessor_.read_seconds(k, nodes) <=
              1.1 * assessor_.read_seconds(model.code.k, model.nodes));
}

std::optional<Layout> Planner::place(const Wish& wish, std::uint64_t turn) {
  constexpr int kMostTrials = 64;
  const std::optional<Plan> found = plan(wish);
  if (!found) return std::nullopt;
  Layout layout = found->layout;
  const int k = layout.code.k;
  const Nodes order = by_fill(with_room(divide_up(wish.bytes, k)), turn);

  if (Nodes emptiest(order.begin(), order.begin() + layout.code.n);
      is_as_good(k, emptiest, *found)) {
    layout.nodes = std::move(emptiest);
  } else {
    // From the plan's own, each emptier node takes the place of the fullest that it can.
    int trials = 0;
    for (auto empty = order.begin(); empty != order.end() && trials < kMostTrials; ++empty) {
      if (std::ranges::count(layout.nodes, *empty) > 0) continue;
      for (auto full = order.end(); --full > empty;) {
        const auto column = std::ranges::find(layout.nodes, *full);
        if (column == layout.nodes.end()) continue;
        ++trials;
        *column = *empty;
        if (is_as_good(k, layout.nodes, *found)) break;
        *column = *full;
      }
    }
  }
  std::ranges::sort(layout.nodes);
  std::ranges::rotate(layout.nodes,
                      layout.nodes.begin() + static_cast<int>(turn % layout.nodes.size()));
  return layout;
}

std::optional<std::size_t> Planner::spare(CodeSpec code, std::span<const std::size_t> staying,
                                          NodeSet avoided, const Wish& wish, std::uint64_t turn) {
  const NodeSet usable = with_room(divide_up(wish.bytes, code.k)) & ~avoided & ~set_of(staying);
  const double allowed = budget(wish);
  Nodes nodes(staying.begin(), staying.end());
  nodes.push_back(0);
  const bool whole = std::ssize(nodes) == code.n;
  std::optional<std::size_t> best;
  Rank best_rank;
  for (const std::size_t node : by_fill(usable, turn)) {
    nodes.back() = node;
    if (assessor_.least_parity(nodes) > std::max(code.parity(), assessor_.least_parity(staying)))
      continue;
    // While more columns are to be filled, it is judged as if the parity were all there.
    const int k = whole ? code.k : std::max(1, static_cast<int>(nodes.size()) - code.parity());
    const double down = assessor_.unavailability(k, nodes);
    const Rank rank{down <= allowed ? 0 : down, topology().nodes[node].storage_cost,
                    assessor_.failure_rate(k, nodes)};
    if (best && !is_clearly_better(rank, best_rank)) continue;
    best = node;
    best_rank = rank;
  }
  return best;
}

std::optional<std::uint64_t> Planner::writable_bytes() {
  const std::optional<Plan> found = plan({});
  if (!found) return std::nullopt;
  return capacity_for(topology(), target(), found->layout.code);
}

}  // namespace strewfs
