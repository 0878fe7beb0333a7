#include "availability/strategy.h"

#include <algorithm>
#include <cmath>

#include "base/bytes.h"

namespace strewfs {
namespace {

using Nodes = std::vector<std::size_t>;
using Reason = Move::Reason;

// A cheaper layout must meet a target this many times stricter, and save this much.
constexpr double kMarginToRelax = 2;
constexpr double kSavingToRelax = 0.97;

// A node must be this much fuller than another, even after the move.
constexpr double kImbalance = 1.1;

// What to do about one holding.
class Judgement {
 public:
  Judgement(Planner& planner, std::span<const NodeView> views, const StrategySettings& settings,
            const Holding& holding, std::uint64_t turn)
      : planner_(planner),
        assessor_(planner.assessor()),
        views_(views),
        settings_(settings),
        holding_(holding),
        code_(holding.code),
        wish_{holding.unavailability, holding.pack_bytes},
        turn_(turn) {}

  Verdict run() {
    verdict_.margin =
        static_cast<int>(std::ranges::count_if(
            holding_.nodes,
            [&](const auto& node) { return node && views_[*node].state == NodeView::State::up; })) -
        code_.k;
    for (const std::optional<std::size_t>& node : holding_.nodes) {
      if (node && still_counts(views_[*node])) counted_.push_back(*node);
    }
    const bool whole = std::ssize(counted_) == code_.n;
    const bool safe = whole && code_.parity() >= assessor_.least_parity(counted_);
    verdict_.unavailability = assessor_.unavailability(code_.k, counted_);
    verdict_.at_target = safe && verdict_.unavailability <= planner_.budget(wish_) &&
                         !assessor_.is_too_fragile(code_.k, counted_);
    if (verdict_.margin < 0) return verdict_;

    if (!whole) {
      replace(Reason::repair);
      return verdict_;
    }
    if (!verdict_.at_target) strengthen(safe);
    const bool draining =
        std::ranges::any_of(counted_, [&](std::size_t node) { return views_[node].draining; });
    if (!verdict_.move && draining) replace(Reason::drain);
    if (!verdict_.move && !draining && verdict_.margin == code_.parity() && !relax()) rebalance();
    return verdict_;
  }

 private:
  // An outage is waited for, unless nothing more may fail.
  [[nodiscard]] bool still_counts(const NodeView& view) const {
    if (view.state != NodeView::State::out) return view.state == NodeView::State::up;
    return verdict_.margin != 0 && view.out_seconds < settings_.repair_after_seconds;
  }

  [[nodiscard]] double unavailability_of(const Layout& layout) {
    return assessor_.unavailability(layout.code.k, layout.nodes);
  }

  // With the same code, fragments that are in a right place stay there.
  void move_to(Reason reason, Layout layout) {
    for (std::size_t column = 0; layout.code == code_ && column < layout.nodes.size(); ++column) {
      const auto kept =
          std::ranges::find(layout.nodes, holding_.nodes[column].value_or(Move::kAsItIs));
      if (kept != layout.nodes.end()) std::swap(*kept, layout.nodes[column]);
    }
    for (std::size_t column = 0; layout.code == code_ && column < layout.nodes.size(); ++column) {
      if (holding_.nodes[column] == layout.nodes[column]) layout.nodes[column] = Move::kAsItIs;
    }
    if (std::ranges::count(layout.nodes, Move::kAsItIs) < code_.n)
      verdict_.move = {reason, std::move(layout)};
  }

  // Finds other places for the columns that are gone or draining, or else another code.
  void replace(Reason reason) {
    Nodes staying = counted_;
    if (reason == Reason::drain)
      std::erase_if(staying, [&](std::size_t node) { return views_[node].draining; });
    Layout patch{code_, Nodes(code_.n, Move::kAsItIs)};
    NodeSet in_use;
    for (const auto& node : holding_.nodes) {
      if (node) in_use.set(*node);
    }
    const NodeSet kept = set_of(staying);
    for (int column = 0; column < code_.n; ++column) {
      if (holding_.nodes[column] && kept[*holding_.nodes[column]]) continue;
      if (const auto spare = planner_.spare(code_, staying, in_use, wish_, turn_)) {
        staying.push_back(patch.nodes[column] = *spare);
      }
    }
    const bool whole =
        std::ssize(staying) == code_.n && code_.parity() >= assessor_.least_parity(staying);
    const double patched = assessor_.unavailability(code_.k, staying);
    // A drain must not cost the target, where that is met.
    const bool has_slack = reason == Reason::drain && !verdict_.at_target;
    const double allowed =
        std::max(planner_.budget(wish_), has_slack ? 1.1 * verdict_.unavailability : 0);
    if (whole && patched <= allowed) {
      verdict_.move = {reason, std::move(patch)};
      return;
    }
    const std::optional<Layout> fresh = planner_.place(wish_, turn_);
    if (fresh && (reason == Reason::drain ? unavailability_of(*fresh) <= allowed
                                          : !whole || unavailability_of(*fresh) < 0.9 * patched)) {
      move_to(reason, *fresh);
    } else if (reason == Reason::repair && staying.size() > kept.count()) {
      verdict_.move = {reason, std::move(patch)};
    }
  }

  void strengthen(bool safe) {
    const std::optional<Plan> plan = planner_.plan(wish_);
    if (plan &&
        (!safe || plan->target_met() || plan->data_unavailability < verdict_.unavailability / 2)) {
      move_to(Reason::strengthen, *planner_.place(wish_, turn_));
    }
  }

  // True if there is a cheaper layout, whether or not its time has come.
  bool relax() {
    Planner::Wish strict = wish_;
    strict.margin = kMarginToRelax;
    const std::optional<Plan> plan = planner_.plan(strict);
    if (!plan) return false;
    const Layout& model = plan->layout;
    const bool is_named = model.code == planner_.target().code && model.code != code_ &&
                          wish_.unavailability.value_or(1) >= planner_.target().unavailability;
    const double price = assessor_.price(code_.k, counted_);
    const double its_price = assessor_.price(model.code.k, model.nodes);
    const bool smaller = model.code.n * code_.k < kSavingToRelax * code_.n * model.code.k;
    const bool cheaper = its_price < kSavingToRelax * price || (its_price <= price && smaller);
    const bool good_enough =
        plan->target_met() ||
        (plan->data_unavailability <= verdict_.unavailability && !plan->too_fragile);
    const bool by_cost =
        planner_.target().optimize == Target::Optimize::cost || model.code != code_;
    if (!is_named && !(cheaper && good_enough && by_cost)) return false;
    // A named code that would only be strengthened again is left alone.
    if (is_named && verdict_.at_target &&
        (plan->data_unavailability > planner_.budget(wish_) || plan->too_fragile))
      return false;
    verdict_.has_surplus = true;
    if (holding_.surplus_seconds >= settings_.relax_after_seconds) {
      move_to(Reason::relax, *planner_.place(strict, turn_));
    }
    return true;
  }

  // One column from the fullest of its nodes to the emptiest that is as good.
  void rebalance() {
    if (std::isinf(settings_.rebalance_after_seconds)) return;
    const std::vector<Node>& nodes = planner_.topology().nodes;
    const std::uint64_t bytes = divide_up(holding_.pack_bytes, code_.k);
    const auto size = static_cast<double>(bytes);
    const auto fullest = std::ranges::max_element(
        counted_, {}, [&](std::size_t node) { return assessor_.fill(node, -size); });
    const std::size_t from = *fullest;
    const Plan now{{code_, counted_}, verdict_.unavailability / 1.1, planner_.budget(wish_)};
    const double rate = assessor_.failure_rate(code_.k, counted_);
    const NodeSet in_use = set_of(counted_);
    double emptiest = assessor_.fill(from, -size) / kImbalance;
    std::optional<std::size_t> to;
    for (std::size_t node = 0; node < nodes.size(); ++node) {
      if (in_use[node] || !nodes[node].writable || nodes[node].free_bytes.value_or(bytes) < bytes ||
          assessor_.fill(node, size) >= emptiest) {
        continue;
      }
      *fullest = node;
      if (!planner_.is_as_good(code_.k, counted_, now) ||
          assessor_.failure_rate(code_.k, counted_) > 1.01 * rate)
        continue;
      to = node;
      emptiest = assessor_.fill(node, size);
    }
    *fullest = to.value_or(from);
    verdict_.has_surplus = to.has_value();
    if (to && holding_.surplus_seconds >= settings_.rebalance_after_seconds) {
      move_to(Reason::rebalance, {code_, counted_});
    }
  }

  Planner& planner_;
  Assessor& assessor_;
  const std::span<const NodeView> views_;
  const StrategySettings& settings_;
  const Holding& holding_;
  const CodeSpec code_;
  const Planner::Wish wish_;
  const std::uint64_t turn_;
  Nodes counted_;
  Verdict verdict_;
};

}  // namespace

void Strategy::observe(Topology topology, std::vector<NodeView> views) {
  require(views.size() == topology.nodes.size(), "a view of each node");
  for (std::size_t node = 0; node < views.size(); ++node) {
    topology.nodes[node].writable &=
        views[node].state == NodeView::State::up && !views[node].draining;
  }
  planner_.observe(std::move(topology));
  views_ = std::move(views);
}

void Strategy::update(std::size_t node, NodeView view, std::uint64_t stored,
                      std::optional<std::uint64_t> free) {
  views_[node] = view;
  planner_.assessor().update(node, view.state == NodeView::State::up && !view.draining, stored,
                             free);
}

Verdict Strategy::judge(const Holding& holding, std::uint64_t turn) {
  return Judgement(planner_, views_, settings_, holding, turn).run();
}

}  // namespace strewfs
