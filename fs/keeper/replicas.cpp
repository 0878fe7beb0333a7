#include "fs/keeper/replicas.h"

#include "base/log.h"
#include "base/text.h"

namespace strewfs {

using namespace std::chrono_literals;

Result<bool> Replicas::renew() {
  if (SteadyClock::now() < next_renewal_) return false;
  const Membership current = shop_.log.head().header.membership;
  BackendSet lost;
  BackendSet out;
  for (const Member* member : shop_.fleet.members()) {
    const NodeView view = view_of_(*member);
    const bool overdue = view.state == NodeView::State::out &&
                         view.out_seconds >= seconds_in(shop_.settings.repair_after);
    BackendSet ids{member->id()};
    // One that has not answered since the mount is known by its name.
    for (const BackendId id : current.ids()) {
      if (shop_.fleet.find(id) == member) ids.insert(id);
    }
    if (view.state != NodeView::State::up) out.insert(ids.begin(), ids.end());
    if (overdue || view.draining || view.state == NodeView::State::lost) lost.merge(ids);
  }
  // With no margin left, one more failure would stop every fsync.
  const auto answering = std::ranges::count_if(current.replicas, [&](const Replica& replica) {
    return shop_.fleet.find(replica.id) != nullptr && !out.contains(replica.id);
  });
  if (answering <= current.quorum) lost.merge(out);

  // Planning is left out of a quiet round.
  const auto situation =
      std::tuple(current, lost, shop_.fleet.online(), shop_.store.placer().policy());
  if (situation == settled_) return false;
  const Membership wanted = shop_.store.placer().policy()->membership(shop_.fleet, current, lost);
  if (wanted == current || !wanted.is_quorum(wanted.ids())) {
    settled_ = situation;
    return false;
  }
  const std::optional<Custody::Hold> reserved = TRY(shop_.reserve(subject_of(Duty::replicas)));
  if (!reserved || shop_.log.head().header.membership != current) return false;
  next_renewal_ = SteadyClock::now() + (shop_.eager ? 1h : 10s);
  if (const Status moved = shop_.curator.move_to(wanted, shop_.history_from()); !moved) {
    return Failure(moved.error().within("cannot give the catalog new replicas"));
  }
  next_renewal_ = next_tidying_ = {};
  std::vector<std::string> names;
  names.reserve(wanted.replicas.size());
  for (const Replica& replica : wanted.replicas) {
    names.push_back(shop_.fleet.name_of(replica.id));
  }
  log::info("the catalog is now kept on {}", list_of(names));
  return true;
}

Result<bool> Replicas::tidy() {
  const std::optional<std::uint64_t> snapshot = shop_.log.archive_state().snapshot;
  if (std::exchange(snapshot_, snapshot) == snapshot && SteadyClock::now() < next_tidying_)
    return false;
  next_tidying_ = SteadyClock::now() + 1h;
  const std::optional<Custody::Hold> reserved = TRY(shop_.reserve(subject_of(Duty::replicas)));
  if (!reserved) return false;
  // Only earlier mounts leave any, and these may take the room that trimming needs.
  if (!has_removed_unfinished_) TRY(shop_.curator.remove_unfinished_snapshots());
  has_removed_unfinished_ = true;
  TRY(shop_.curator.trim(shop_.history_from()));
  for (Member* member : shop_.fleet.responsive()) {
    if (view_of_(*member).draining &&
        !shop_.log.head().header.membership.ids().contains(member->id())) {
      TRY(shop_.curator.clear(*member, shop_.history_from()));
    }
  }
  return false;
}

}  // namespace strewfs
