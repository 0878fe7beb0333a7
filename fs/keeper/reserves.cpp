#include "fs/keeper/reserves.h"

#include <algorithm>
#include <bit>

#include "backends/gather.h"
#include "backends/reserve.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

// About what the records take that delete every file and release every fragment.
std::uint64_t reserve_for(const Usage& usage) {
  std::uint64_t bytes = 16 * usage.inodes;
  for (const PlacementUsage& placement : usage.placements)
    bytes += 48 * placement.packs * placement.backends.size();
  return kSmallestReserve +
         std::bit_floor(std::min(bytes / (512 * kKiB), std::uint64_t{32})) * 512 * kKiB;
}

}  // namespace

Status Reserves::fill(bool hurry) {
  // The space that a reserve has just given up is for the records that wait.
  if (shop_.is_blocked()) return {};
  const std::uint64_t wanted = reserve_for(TRY(shop_.catalog.usage()));
  const BackendSet replicas = shop_.log.head().header.membership.ids();

  Gather<void> fills(shop_.fleet.io_timeout(), shop_.stop);
  for (Member* member : shop_.fleet.members()) {
    const MemberHealth health = member->health();
    State& state = states_[member];
    const bool is_wanted =
        health.reserve_spent > 0 || (replicas.contains(member->id()) && state.bytes < wanted);
    if (!is_wanted || !health.online || member->stalled()) continue;
    if (!hurry && SteadyClock::now() < state.next_try) continue;

    std::uint64_t bytes = wanted;
    if (health.space) {
      // It takes none of the headroom's lower half, and on a small disk no more than all of it.
      const std::uint64_t headroom = headroom_for(health.space->total);
      bytes = std::min({bytes, headroom, excess(health.space->free, headroom / 2)});
      if (bytes < kSmallestReserve) continue;
    }
    state.delay = std::clamp<Duration>(2 * state.delay, 5s, 5min);
    state.next_try = SteadyClock::now() + state.delay;
    fills.ask(*member, 0, [key = shop_.key, bytes](Backend& backend, const std::stop_token& stop) {
      return fill_reserve(backend, key, bytes, stop);
    });
  }

  while (const auto reply = fills.next()) {
    if (!reply->result) continue;
    reply->member->note_reserve_filled();
    states_[reply->member] = {wanted};
  }
  return {};
}

}  // namespace strewfs
