#include "availability/simulator/manager.h"

#include <limits>

#include "availability/introspection.h"

namespace strewfs::simulator {

Manager::Manager(const Scenario& scenario, const Variant& variant, const World& world)
    : scenario_(scenario),
      variant_(variant),
      world_(world),
      strategy_(variant.target,
                {.repair_after_seconds = variant.repair_after_seconds,
                 .rebalance_after_seconds = std::numeric_limits<double>::infinity()}),
      seen_(scenario.topology.nodes.size()) {
  if (scenario.catalogs)
    planner().set_catalog_unavailability(scenario.catalogs->local_view(INT32_MAX));
  introspect(0);
}

void Manager::introspect(double now) {
  Topology belief = scenario_.topology;
  believed_losses_ = 0;
  for (std::size_t index = 0; index < seen_.size(); ++index) {
    Node& node = belief.nodes[index];
    double& losses = node.failures.losses_per_year;
    losses = variant_.assumed_losses_per_year.value_or(losses);
    if (variant_.learn_over_seconds && now > 0) {
      const double worth = *variant_.learn_over_seconds;
      node.unavailability =
          corrected(node.unavailability, seen_[index].down_seconds / now, now, worth);
      losses = corrected(losses, seen_[index].losses * kSecondsInYear / now, now,
                         kLossesTakeLonger * worth);
    }
    believed_losses_ += losses / static_cast<double>(seen_.size());
  }
  strategy_.observe(std::move(belief), std::vector<NodeView>(seen_.size()));
  for (std::size_t node = 0; node < seen_.size(); ++node) tell_strategy(node);
}

void Manager::tell_strategy(std::size_t node) {
  const Seen& seen = seen_[node];
  std::optional<std::uint64_t> free = scenario_.topology.nodes[node].free_bytes;
  if (free) *free = excess(*free, seen.stored);
  strategy_.update(node, seen.view, seen.stored, free);
}

std::optional<double> Manager::look(double now) {
  std::optional<double> next;
  for (std::size_t node = 0; node < seen_.size(); ++node) {
    Seen& seen = seen_[node];
    const bool was_up = seen.view.state == NodeView::State::up;
    if (!was_up) seen.down_seconds += now - looked_;
    if (world_.is_up(node)) {
      seen.losses += seen.generation != world_.generation(node) ? 1 : 0;
      seen.generation = world_.generation(node);
      if (was_up) continue;
      seen.view = {};
    } else {
      if (was_up) seen.out_since = now;
      seen.view = {NodeView::State::out, now - seen.out_since};
      // A second later, so that no rounding leaves it just short.
      const double due = seen.out_since + variant_.repair_after_seconds + 1;
      if (due > now) next = std::min(due, next.value_or(due));
    }
    tell_strategy(node);
  }
  looked_ = now;
  return next;
}

std::optional<int> Manager::review(StoredFile& file, std::uint64_t fragment_bytes) {
  int up = 0;
  int counted = 0;
  std::erase_if(file.fragments, [&](const StoredFragment& fragment) {
    const Seen& seen = seen_[fragment.node];
    if (fragment.generation < seen.generation) {
      book(fragment.node, -static_cast<std::int64_t>(fragment_bytes));
      return true;
    }
    up += seen.view.state == NodeView::State::up ? 1 : 0;
    counted += seen.view.state == NodeView::State::up ||
                       seen.view.out_seconds < variant_.repair_after_seconds
                   ? 1
                   : 0;
    return false;
  });
  const int margin = up - file.code.k;
  const bool whole = counted >= file.code.n && (margin > 0 || up >= file.code.n);
  return whole && variant_.overlooked == 0 ? std::nullopt : std::optional(margin);
}

Verdict Manager::judge(const StoredFile& file, double surplus_seconds, Dice& dice,
                       Holding& holding) {
  holding.code = file.code;
  holding.pack_bytes = scenario_.file_bytes;
  holding.surplus_seconds = surplus_seconds;
  holding.nodes.assign(file.code.n, std::nullopt);
  // Those that answer first. Any copy can stand for any other.
  for (const bool answering : {true, false}) {
    for (const StoredFragment& fragment : file.fragments) {
      if ((seen_[fragment.node].view.state == NodeView::State::up) != answering ||
          dice.chance(variant_.overlooked))
        continue;
      auto place = holding.nodes.begin() + fragment.column;
      if (*place && file.code.k == 1)
        place = std::ranges::find(holding.nodes, std::optional<std::size_t>());
      if (place != holding.nodes.end() && !*place) *place = fragment.node;
    }
  }
  return strategy_.judge(holding, ++turn_);
}

std::optional<Layout> Manager::place() {
  return planner().place({.bytes = scenario_.file_bytes}, ++turn_);
}

void Manager::book(std::size_t node, std::int64_t bytes) {
  seen_[node].stored += bytes;
  tell_strategy(node);
}

}  // namespace strewfs::simulator
