#include "availability/appraisal.h"

#include <algorithm>
#include <cmath>

#include "availability/advice.h"
#include "availability/durability.h"
#include "availability/models.h"

namespace strewfs {
namespace {

Choice choice_of(Planner& planner, Layout layout) {
  const int k = layout.code.k;
  const double data = planner.assessor().unavailability(k, layout.nodes);
  const double loss = yearly_loss(planner.topology(), k, layout.nodes);
  const double price = planner.assessor().price(k, layout.nodes);
  return {std::move(layout), data, either_down(data, planner.catalog_unavailability()), loss,
          price};
}

// The same backends with k changed by `step`; for copies, one copy less or more.
std::optional<Choice> neighbour(Planner& planner, Layout layout, int step) {
  const int k = layout.code.k + step;
  if (k == 0) {
    const auto spare =
        planner.spare(CodeSpec{CodeKind::copies, 1, layout.code.n + 1}, layout.nodes, {}, {}, 0);
    if (!spare) return std::nullopt;
    layout.nodes.push_back(*spare);
  }
  if (k > std::ssize(layout.nodes) || layout.nodes.size() > CodeSpec::kMostColumns)
    return std::nullopt;
  layout.code = CodeSpec::best_for(std::max(k, 1), static_cast<int>(layout.nodes.size()));
  return choice_of(planner, std::move(layout));
}

// The kinds for which `holds` without each one of their domains.
template <typename Test>
std::vector<std::string> kinds_where(const Topology& topology, const Test& holds) {
  std::map<std::string, std::map<std::string, NodeSet>> domains;
  for (std::size_t node = 0; node < topology.nodes.size(); ++node) {
    for (const auto& [kind, name] : topology.nodes[node].domains) domains[kind][name].set(node);
  }
  std::vector<std::string> kinds;
  for (const auto& [kind, by_name] : domains) {
    if (std::ranges::all_of(by_name,
                            [&](const auto& domain) { return holds(kind, domain.second); }))
      kinds.push_back(kind);
  }
  return kinds;
}

// Packs are spread, so an unguarded domain may hold as many fragments as it has backends.
Tolerance survived(const Planner& planner, const Appraisal& appraisal) {
  const int parity = appraisal.chosen.layout.code.parity();
  const NodeSet catalog = set_of(appraisal.catalog);
  const int backends = std::min(parity, static_cast<int>(appraisal.catalog.size()) - 1);
  return {backends, kinds_where(planner.topology(), [&](const std::string& kind, NodeSet lost) {
            const bool guarded = std::ranges::count(planner.target().survive_loss_of, kind) > 0;
            return (guarded || std::cmp_less_equal(lost.count(), parity)) &&
                   (catalog & ~lost).any();
          })};
}

// A record needs `survive` + 1 replicas, and a pack as many backends, in two of each guarded kind.
Tolerance written_through(const Planner& planner, const Appraisal& appraisal) {
  const Topology& topology = planner.topology();
  const Target& target = planner.target();
  const NodeSet catalog = set_of(appraisal.catalog);
  const auto spans_two = [&](const std::string& kind, NodeSet lost, int& largest) {
    std::map<std::string, int> members;
    for (const std::size_t node : appraisal.catalog) {
      if (!lost[node])
        largest = std::max(largest, ++members[topology.nodes[node].domains.at(kind)]);
    }
    return members.size() > 1;
  };
  int largest = 0;
  for (const std::string& kind : target.survive_loss_of) spans_two(kind, {}, largest);
  const int copies = static_cast<int>(catalog.count());
  return {std::max(0, copies - std::max(target.survive, largest) - 1),
          kinds_where(topology, [&](const std::string&, NodeSet lost) {
            return std::cmp_greater((catalog & ~lost).count(), target.survive) &&
                   std::ranges::all_of(target.survive_loss_of, [&](const std::string& kind) {
                     return spans_two(kind, lost, largest);
                   });
          })};
}

}  // namespace

std::optional<Appraisal> appraise(Planner& planner) {
  const std::optional<Plan> plan = planner.plan({});
  if (!plan) return std::nullopt;
  const std::vector<Node>& nodes = planner.topology().nodes;
  Appraisal appraisal{.chosen = choice_of(planner, plan->layout),
                      .cheaper = neighbour(planner, plan->layout, 1),
                      .safer = neighbour(planner, plan->layout, -1),
                      .catalog = planner.catalog(),
                      .catalog_unavailability = planner.catalog_unavailability(),
                      .shortfall = explain_shortfall(planner, {})};
  double logarithms = 0;
  for (const std::size_t node : plan->layout.nodes) {
    logarithms += std::log(planner.assessor().unavailability(1, {&node, 1}));
  }
  const double typical = std::exp(logarithms / plan->layout.code.n);
  appraisal.plain_copies = copies_needed(typical, 1, plan->data_unavailability * (1 + 1e-9));
  if (std::ranges::all_of(nodes, [](const Node& node) { return node.free_bytes.has_value(); })) {
    appraisal.usable_bytes = planner.writable_bytes();
  }
  appraisal.survives = survived(planner, appraisal);
  appraisal.writes_through = written_through(planner, appraisal);
  return appraisal;
}

}  // namespace strewfs
