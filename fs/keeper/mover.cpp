#include "fs/keeper/mover.h"

#include <algorithm>
#include <limits>

#include "fs/keeper/relocation.h"

namespace strewfs {
namespace {

bool is_for_safety(Move::Reason reason) { return reason <= Move::Reason::strengthen; }

}  // namespace

void Mover::reconsider() {
  placements_.reset(shop_.eager);
  packs_.reset(shop_.eager);
  cursors_.clear();
  chores_after_ = 0;
}

void Mover::observe() {
  Placer::Scene scene = shop_.store.placer().scene();
  members_ = std::move(scene.members);
  std::vector<NodeView> views;
  views.reserve(members_.size());
  for (const Member* member : members_) views.push_back(view_of_(*member));
  strategy_->observe(std::move(scene.topology), std::move(views));
}

Holding Mover::holding_of(CodeSpec code, const std::vector<BackendId>& backends,
                          PackTarget target) const {
  Holding holding{.code = code,
                  .unavailability = target.unavailability(policy_->target.unavailability)};
  for (const BackendId backend : backends) {
    const Member* member = shop_.fleet.find(backend);
    const auto node = std::ranges::find(members_, member);
    holding.nodes.emplace_back();
    if (member != nullptr && node != members_.end()) holding.nodes.back() = node - members_.begin();
  }
  return holding;
}

Result<Holding> Mover::holding_of(const Pack& pack) {
  const Chore chore = TRY(shop_.find<Chore>({Chore::Kind::repair, pack.id})).value_or(Chore{});
  std::vector<BackendId> backends(pack.fragments.size());
  std::ranges::transform(pack.fragments, backends.begin(), &Fragment::backend);
  Holding holding = holding_of(pack.code, backends, pack.target);
  holding.pack_bytes = pack.size;
  for (std::size_t column = 0; column < backends.size(); ++column) {
    if (std::ranges::count(chore.marks, pack.fragments[column].id) > 0)
      holding.nodes[column].reset();
  }
  return holding;
}

Status Mover::add_placements(std::vector<Task>& tasks) {
  const Instant now = SteadyClock::now();
  std::map<std::uint64_t, Instant> surplus;
  std::map<std::uint64_t, PackId> cursors;
  for (const PlacementUsage& usage : TRY(shop_.catalog.usage()).placements) {
    Holding holding = holding_of(usage.code, usage.backends, usage.target);
    holding.pack_bytes = usage.packed_bytes / usage.packs;
    const Instant since = surplus_since_.try_emplace(usage.id, now).first->second;
    holding.surplus_seconds =
        shop_.eager ? std::numeric_limits<double>::infinity() : seconds_in(now - since);
    Verdict verdict = strategy_->judge(holding, usage.id);
    if (verdict.has_surplus) surplus[usage.id] = since;
    if (!verdict.move) continue;
    cursors[usage.id] = cursors_[usage.id];
    tasks.push_back({std::move(verdict), usage.id, 0, usage.packed_bytes, holding.surplus_seconds});
  }
  surplus_since_ = std::move(surplus);
  cursors_ = std::move(cursors);
  return {};
}

Status Mover::add_damaged(std::vector<Task>& tasks) {
  constexpr std::size_t kChoresAtOnce = 4096;
  const std::vector<Chore> chores =
      TRY(shop_.inventory.chores(Chore::Kind::repair, chores_after_, kChoresAtOnce));
  chores_after_ = chores.size() == kChoresAtOnce ? chores.back().subject : 0;
  for (const Chore& chore : chores) {
    const std::optional<Pack> pack = TRY(shop_.find<Pack>({chore.subject}));
    if (!pack) continue;  // It was collected a moment ago, with its chore.
    Verdict verdict = strategy_->judge(TRY(holding_of(*pack)), pack->id);
    // No file needs it, and it cannot be mended. It goes when its time in the history is over.
    if (verdict.margin < 0 && TRY(shop_.inventory.is_dead(pack->id))) continue;
    // Fragments that are damaged in different stripes still make up the whole.
    if (verdict.margin < 0) verdict.move = Move{};
    if (verdict.move) tasks.push_back({std::move(verdict), std::nullopt, pack->id, pack->size});
  }
  return {};
}

Result<bool> Mover::work() {
  if (const auto policy = shop_.store.placer().policy();
      policy != policy_ ||
      strategy_->settings().repair_after_seconds != seconds_in(shop_.settings.repair_after)) {
    policy_ = policy;
    strategy_.emplace(policy->target, StrategySettings{seconds_in(shop_.settings.repair_after)});
  }
  observe();
  std::vector<Task> tasks;
  TRY(add_placements(tasks));
  TRY(add_damaged(tasks));
  std::ranges::stable_sort(tasks, {}, [](const Task& task) {
    const Move::Reason reason = task.verdict.move->reason;
    return std::tuple(!is_for_safety(reason), is_for_safety(reason) ? task.verdict.margin : 0,
                      reason);
  });
  outlook_.queued_bytes = 0;
  for (const Task& task : tasks) outlook_.queued_bytes += task.bytes;
  std::erase_if(tasks, [&](const Task& task) {
    return task.placement ? placements_.holds(*task.placement) : packs_.holds(task.pack);
  });
  outlook_.urgent = !tasks.empty() && is_for_safety(tasks.front().verdict.move->reason);
  told_(outlook_);

  got_on_ = false;
  failure_ = {};
  for (const Task& task : tasks) {
    if (!shop_.has_time()) break;
    got_on_ = true;
    if (task.placement) {
      TRY(work_through(task));
    } else if (!move(task.pack, task, false)) {
      packs_.add(task.pack);
    }
  }
  TRY(failure_);
  return got_on_ || chores_after_ != 0;
}

Status Mover::work_through(const Task& task) {
  constexpr std::size_t kPacksAtOnce = 64;
  constexpr std::size_t kMostFailures = 8;
  PackId& cursor = cursors_[*task.placement];
  const bool from_the_start = cursor == 0;
  const std::uint64_t moved = outlook_.moved_packs;
  const std::size_t failed = packs_.size();
  while (true) {
    const auto packs = TRY(shop_.inventory.packs_placed(*task.placement, cursor, kPacksAtOnce));
    if (packs.empty()) break;
    for (const Inventory::Fill& fill : packs) {
      if (!shop_.has_time()) return {};
      cursor = fill.pack;
      if (!packs_.holds(fill.pack)) std::ignore = move(fill.pack, task, fill.referenced == 0);
      if (packs_.size() - failed >= kMostFailures && outlook_.moved_packs == moved) {
        placements_.add(*task.placement);
        return {};
      }
    }
  }
  cursor = 0;
  // Otherwise the next round finds out whether some are left.
  if (outlook_.moved_packs == moved &&
      (from_the_start || !is_for_safety(task.verdict.move->reason))) {
    placements_.add(*task.placement);
  }
  return {};
}

bool Mover::move(PackId id, const Task& task, bool is_dead) {
  const Result<bool> moved = try_move(id, task, is_dead);
  if (moved) return *moved;
  packs_.add(id);
  if (failure_) failure_ = Failure(moved.error().within(fmt::format("cannot move pack {}", id)));
  return false;
}

Result<bool> Mover::try_move(PackId id, const Task& task, bool is_dead) {
  const Instant began = SteadyClock::now();
  std::optional<Custody::Hold> reserved = TRY(shop_.reserve(subject_of_pack(id)));
  if (!reserved) return false;
  const std::optional<Pack> pack = TRY(shop_.find<Pack>({id}));
  if (!pack) return false;
  Holding holding = TRY(holding_of(*pack));
  holding.surplus_seconds = task.surplus_seconds;
  const Verdict verdict = strategy_->judge(holding, id);
  std::vector<Member*> columns;
  CodeSpec code = pack->code;
  if (verdict.move) {
    const bool needed = verdict.move->reason <= Move::Reason::drain;
    if (!needed && (is_dead || shop_.is_too_young(*pack))) return false;
    const Layout& to = verdict.move->to;
    code = to.code;
    for (const std::size_t node : to.nodes)
      columns.push_back(node == Move::kAsItIs ? nullptr : members_[node]);
  } else if (verdict.margin < 0) {
    // All that can be tried is to write the damaged ones anew where they are.
    for (std::size_t column = 0; column < pack->fragments.size(); ++column) {
      Member* member = shop_.fleet.find(pack->fragments[column].backend);
      const bool damaged = !holding.nodes[column] && member != nullptr && member->online();
      columns.push_back(damaged ? member : nullptr);
    }
  }
  if (std::ranges::count(columns, nullptr) == std::ssize(columns)) return false;

  const std::uint64_t traffic = TRY(relocate(shop_, *pack, code, columns));
  reserved.reset();
  ++outlook_.moved_packs;
  outlook_.moved_bytes += pack->size;
  outlook_.queued_bytes = excess(outlook_.queued_bytes, pack->size);
  told_(outlook_);
  shop_.rest(began, traffic, verdict.margin <= 0);
  observe();
  return true;
}

}  // namespace strewfs
