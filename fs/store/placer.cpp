#include "fs/store/placer.h"

#include <algorithm>

#include "base/text.h"

namespace strewfs {

using namespace std::chrono_literals;

Placer::Placer(Fleet& fleet, Policy policy, std::map<BackendId, std::uint64_t> stored)
    : fleet_(fleet),
      policy_(std::make_shared<Policy>(std::move(policy))),
      planner_(policy_->target),
      stored_(std::move(stored)) {}

std::shared_ptr<const Policy> Placer::policy() const {
  const std::scoped_lock lock(mutex_);
  return policy_;
}

void Placer::set_policy(Policy policy) {
  const std::scoped_lock lock(mutex_);
  policy_ = std::make_shared<Policy>(std::move(policy));
  planner_ = Planner(policy_->target);
  estimated_ = {};
}

void Placer::set_estimates(std::map<std::string, Estimate> by_name) {
  const std::scoped_lock lock(mutex_);
  estimates_ = std::move(by_name);
}

void Placer::set_draining(std::set<std::string> names) {
  const std::scoped_lock lock(mutex_);
  draining_ = std::move(names);
}

std::vector<Member*> Placer::trusted() {
  std::vector<Member*> members = fleet_.responsive();
  std::erase_if(members, [](const Member* member) {
    return member->health().shunned_until > SteadyClock::now();
  });
  return members;
}

Placer::Scene Placer::scene_with(const std::vector<Member*>& writable,
                                 const RoomTerms& terms) const {
  Scene scene{.members = fleet_.members()};
  scene.topology = policy_->topology_of(scene.members);
  const auto rooms = room_on(scene.members, stored_, terms);
  for (std::size_t index = 0; index < scene.members.size(); ++index) {
    Member* member = scene.members[index];
    Node& node = scene.topology.nodes[index];
    node.writable = std::ranges::count(writable, member) > 0 && !draining_.contains(node.name);
    node.free_bytes = rooms[index];
    if (const auto held = stored_.find(member->id()); held != stored_.end())
      node.stored_bytes = held->second;
    if (const auto estimate = estimates_.find(node.name); estimate != estimates_.end()) {
      node.unavailability = estimate->second.unavailability;
      node.failures.losses_per_year = estimate->second.losses_per_year;
    }
    const Speed speed = member->speedometer()->speed();
    node.delay_seconds = speed.median_delay();
    node.seconds_per_byte = speed.seconds_per_byte.value_or(0);
  }
  return scene;
}

std::vector<Member*> Placer::show_planner(const std::vector<Member*>& writable,
                                          const RoomTerms& terms) {
  Scene scene = scene_with(writable, terms);
  planner_.observe(std::move(scene.topology));
  return std::move(scene.members);
}

Planner::Wish Placer::wish_of(PackTarget target, std::uint64_t bytes) const {
  return {target.unavailability(policy_->target.unavailability), bytes};
}

Placer::Scene Placer::scene() {
  const std::vector<Member*> writable = trusted();
  const std::scoped_lock lock(mutex_);
  return scene_with(writable, {});
}

Result<Placer::Choice> Placer::choose(std::uint64_t pack_size, std::uint64_t turn,
                                      PackTarget target) {
  const std::vector<Member*> online = fleet_.online();
  // One that was full may have room by now, and so is a better bet than one that is read-only.
  std::vector<Member*> working = fleet_.responsive();
  std::erase_if(working, [](const Member* member) {
    const std::optional<Error> problem = member->health().write_problem;
    return problem && problem->fault != Fault::no_space;
  });
  const std::array tiers{trusted(), working, fleet_.responsive(), online};
  const std::scoped_lock lock(mutex_);
  // Headroom is for what was accepted when there seemed to be room, and for compaction.
  for (const std::vector<Member*>& writable : tiers) {
    for (const bool keep_headroom : {true, false}) {
      const std::vector<Member*> members = show_planner(writable, {keep_headroom});
      const std::optional<Layout> layout = planner_.place(wish_of(target, pack_size), turn);
      if (!layout) continue;
      // A narrower layout to spare the headroom would take more of it in the end.
      if (keep_headroom && layout->code != planner_.plan(wish_of(target, 0))->layout.code) continue;
      Choice choice{layout->code};
      for (const std::size_t node : layout->nodes) choice.columns.push_back(members[node]);
      return choice;
    }
  }
  if (planner_.plan(wish_of(target, 0))) {
    return fail(Fault::no_space, "the backends are full. Free some space on them or add one.");
  }
  const Target& rules = policy_->target;
  return fail(
      Fault::unreachable,
      "the {} that can be reached cannot hold data so that it survives the loss of {}{}{}{}",
      count_of(online.size(), "backend"), rules.survive,
      rules.survive_loss_of.empty() ? "" : " or of one domain",
      draining_.empty() ? "" : ", while some are draining", fleet_.describe_problems());
}

bool Placer::can_do_without(const Member& member, const Pack& pack) {
  std::vector<Member*> others = trusted();
  std::erase(others, &member);
  const std::scoped_lock lock(mutex_);
  show_planner(others, {.keeps_headroom = false});
  return planner_.plan(wish_of(pack.target, pack.size)).has_value();
}

Member* Placer::spare(const Pack& pack, const Choice& choice, std::size_t column,
                      const std::vector<Member*>& tried) {
  std::vector<Member*> others = trusted();
  std::erase_if(others, [&](Member* member) {
    // By id, as a reload may have given a backend another Member.
    return std::ranges::count(tried, member->id(), &Member::id) > 0;
  });
  const std::scoped_lock lock(mutex_);
  const std::vector<Member*> members = show_planner(others, {.keeps_headroom = false});
  std::vector<std::size_t> nodes;
  for (Member* member : choice.columns) {
    const auto found = std::ranges::find(members, member);
    if (found == members.end()) return nullptr;  // The config was reloaded.
    nodes.push_back(found - members.begin());
  }
  const Planner::Wish wish = wish_of(pack.target, pack.size);
  const double before = planner_.assessor().unavailability(choice.code.k, nodes);
  nodes.erase(nodes.begin() + static_cast<std::ptrdiff_t>(column));
  const std::optional<std::size_t> found = planner_.spare(choice.code, nodes, {}, wish, pack.id);
  if (!found) return nullptr;
  nodes.push_back(*found);
  const double after = planner_.assessor().unavailability(choice.code.k, nodes);
  return after <= std::max(planner_.budget(wish), 1.1 * before) ? members[*found] : nullptr;
}

CodeSpec Placer::usual_code(FileTarget target) {
  PackTarget asked;
  asked.add(target);
  const std::scoped_lock lock(mutex_);
  show_planner(fleet_.members(), {.keeps_headroom = false});
  const std::optional<Plan> plan = planner_.plan(wish_of(asked, 0));
  return plan ? plan->layout.code : policy_->target.code.value_or(CodeSpec{});
}

void Placer::set_stored(std::map<BackendId, std::uint64_t> stored) {
  const std::scoped_lock lock(mutex_);
  stored_ = std::move(stored);
}

void Placer::note_stored(BackendId backend, std::uint64_t bytes) {
  const std::scoped_lock lock(mutex_);
  stored_[backend] += bytes;
  estimated_ = {};
}

void Placer::note_released(BackendId backend, std::uint64_t bytes) {
  const std::scoped_lock lock(mutex_);
  stored_[backend] = excess(stored_[backend], bytes);
  estimated_ = {};
}

std::uint64_t Placer::writable(bool afresh) {
  // If they have never been seen, only the spool limits what is accepted.
  constexpr std::uint64_t kUnlimited = 2 * kUnknownRoom;
  std::unique_lock lock(mutex_);
  if (afresh || SteadyClock::now() - estimated_ > 10ms) {
    estimated_ = SteadyClock::now();
    lock.unlock();
    if (afresh) fleet_.check_all(1s);
    const std::vector<Member*> online = fleet_.online();
    lock.lock();
    show_planner(online, {});
    if (const auto estimate = planner_.writable_bytes()) writable_ = estimate;
  }
  return writable_.value_or(kUnlimited);
}

std::optional<std::uint64_t> Placer::writable_if(const RoomTerms& terms) {
  const std::vector<Member*> online = fleet_.online();
  const std::scoped_lock lock(mutex_);
  show_planner(online, terms);
  return planner_.writable_bytes();
}

}  // namespace strewfs
