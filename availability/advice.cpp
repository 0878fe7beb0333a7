#include "availability/advice.h"

#include <cmath>

#include "availability/models.h"
#include "base/text.h"

namespace strewfs {
namespace {

double best_of(const Topology& topology, const Target& target, const Planner::Wish& wish) {
  Planner planner(target);
  planner.observe(topology);
  const std::optional<Plan> plan = planner.plan(wish);
  return plan ? either_down(plan->data_unavailability, planner.catalog_unavailability()) : 1;
}

// What would gain most if it never failed.
std::string find_limit(const Topology& topology, const Plan& plan,
                       std::span<const std::size_t> catalog) {
  Topology better = topology;
  std::string limit;
  double least = 2;
  const auto try_perfect = [&](double& down, const std::string& name) {
    const double declared = std::exchange(down, 0);
    const double then =
        either_down(unavailability_of(better, plan.layout.code.k, plan.layout.nodes),
                    unavailability_of(better, 1, catalog));
    down = declared;
    // Of equal gains, the one that is worst by itself.
    if (const double score = then * (1 - (1e-6 * declared)) - (1e-300 * declared); score < least) {
      least = score;
      limit = fmt::format("{}, at {}", name, format_availability(declared));
    }
  };
  for (auto& [kind, domains] : better.domain_unavailability) {
    for (auto& [name, down] : domains)
      try_perfect(down, fmt::format("the {} {}", quote(kind), quote(name)));
  }
  for (const std::size_t node : plan.layout.nodes) {
    try_perfect(better.nodes[node].unavailability, "backend " + quote(better.nodes[node].name));
  }
  return limit;
}

// How many backends of 99%, each in domains of its own, would have to be added.
std::optional<int> backends_needed(Topology topology, const Target& target,
                                   const Planner::Wish& wish) {
  constexpr int kMost = 8;
  for (int added = 1; added <= kMost && topology.nodes.size() < Topology::kMostNodes; ++added) {
    Node& node = topology.nodes.emplace_back();
    for (const std::string& kind : target.survive_loss_of)
      node.domains[kind] = fmt::format("\n{}", added);
    Planner planner(target);
    planner.observe(topology);
    if (const std::optional<Plan> plan = planner.plan(wish); plan && plan->target_met())
      return added;
  }
  return std::nullopt;
}

}  // namespace

std::string format_availability(double unavailability) {
  constexpr int kMostDecimals = 13;
  constexpr std::uint64_t kPercent = 10'000'000'000'000;
  if (unavailability < 1e-15) return "over 99.9999999999999%";
  // A hair less, so that a figure which was typed comes back as it was.
  auto down = static_cast<std::uint64_t>(
      std::ceil(std::min(unavailability, 1.0) * 100 * kPercent * (1 - 1e-9)));
  std::uint64_t unit = 1;
  while (down / unit >= 100 && unit < kPercent / 10) unit *= 10;
  const std::uint64_t up = (100 * kPercent) - ((down + unit - 1) / unit * unit);
  std::string text = fmt::format("{}.{:0{}}", up / kPercent, up % kPercent, kMostDecimals);
  text.erase(text.find_last_not_of('0') + 1);
  if (text.ends_with('.')) text.pop_back();
  return text + "%";
}

std::string explain_shortfall(Planner& planner, const Planner::Wish& wish) {
  const std::optional<Plan> plan = planner.plan(wish);
  if (plan && plan->target_met()) return {};
  if (!plan) return "too few backends can be written to for `survive`. Add some.";
  Target automatic = planner.target();
  const double wanted = wish.unavailability.value_or(automatic.unavailability);
  const double reached = either_down(plan->data_unavailability, planner.catalog_unavailability());
  const std::string limit = find_limit(planner.topology(), *plan, planner.catalog());
  std::string text = plan->data_unavailability <= plan->budget
                         ? fmt::format("{} is lost more often than max_yearly_loss allows.",
                                       plan->layout.code.to_string())
                         : fmt::format("{} is out of reach; {} gives {}. The limit is {}.",
                                       format_availability(wanted), plan->layout.code.to_string(),
                                       format_availability(reached), limit);
  automatic.code.reset();
  if (planner.target().code && best_of(planner.topology(), automatic, wish) <= wanted) {
    return text + " Set code = \"auto\", or name one with more parity.";
  }
  // A file's own target does not add copies of the catalog.
  automatic.unavailability = std::min(wanted, automatic.unavailability);
  if (wish.unavailability && best_of(planner.topology(), automatic, wish) <= wanted) {
    return text + " Raise the volume's own target, which gives the catalog more copies.";
  }
  if (const std::optional<int> more = backends_needed(planner.topology(), automatic, wish)) {
    return text + fmt::format(" Add {} of 99% elsewhere{}, or lower the target.",
                              count_of(*more, "backend"),
                              planner.target().code ? " and set code = \"auto\"" : "");
  }
  return text + " Use better backends, or lower the target.";
}

}  // namespace strewfs
