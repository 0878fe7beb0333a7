#include "fs/store/room.h"

#include <algorithm>
#include "backends/reserve.h"

namespace strewfs {
namespace {

struct Device {
  DiskSpace space;
  Instant measured;
  std::uint64_t members = 0;
  std::uint64_t freed = 0;
};

std::uint64_t bytes_on(const std::map<BackendId, std::uint64_t>& bytes, const Member& member) {
  const auto found = bytes.find(member.id());
  return found != bytes.end() ? found->second : 0;
}

// Each member's share of its filesystem, where that is known.
std::vector<std::optional<DiskSpace>> shares_of(const std::vector<Member*>& members,
                                                const RoomTerms& terms) {
  const auto freed_on = [&](const Member& member) {
    return bytes_on(terms.freed_fragments, member) + bytes_on(terms.freed_log, member);
  };
  std::vector<MemberHealth> healths;
  std::map<std::uint64_t, Device> devices;
  for (const Member* member : members) {
    const MemberHealth& health = healths.emplace_back(member->health());
    if (!health.online || !health.space || health.space->device == 0) continue;
    Device& device = devices[health.space->device];
    ++device.members;
    device.freed += freed_on(*member);
    if (health.measured >= device.measured)
      std::tie(device.space, device.measured) = std::tie(*health.space, health.measured);
  }

  std::vector<std::optional<DiskSpace>> shares(members.size());
  for (std::size_t index = 0; index < members.size(); ++index) {
    const std::optional<DiskSpace>& own = healths[index].space;
    if (!own) continue;
    const auto shared = devices.find(own->device);
    const Device device =
        shared != devices.end() ? shared->second : Device{*own, {}, 1, freed_on(*members[index])};
    shares[index] = {device.space.total / device.members,
                     (device.space.free + device.freed) / device.members};
  }
  return shares;
}

}  // namespace

std::vector<std::optional<std::uint64_t>> room_on(const std::vector<Member*>& members,
                                                  const std::map<BackendId, std::uint64_t>& stored,
                                                  const RoomTerms& terms) {
  const std::vector<std::optional<DiskSpace>> shares = shares_of(members, terms);
  std::vector<std::optional<std::uint64_t>> rooms(members.size());
  for (std::size_t index = 0; index < members.size(); ++index) {
    const Member& member = *members[index];
    const auto limit = [&, &room = rooms[index]](std::uint64_t free, std::uint64_t headroom) {
      room = std::min(room.value_or(UINT64_MAX), excess(free, terms.keeps_headroom ? headroom : 0));
    };
    const std::uint64_t freed = bytes_on(terms.freed_fragments, member);
    if (const std::optional<DiskSpace>& share = shares[index])
      limit(share->free, headroom_for(share->total));
    if (const std::optional<std::uint64_t> capacity = member.setup().capacity)
      limit(excess(*capacity + freed, bytes_on(stored, member)), headroom_for(*capacity));
    // Whatever it reports, it is full until its reserve has been stored again.
    if (terms.keeps_headroom && member.health().reserve_spent > 0)
      limit(freed + bytes_on(terms.freed_log, member), kSmallestReserve);
  }
  return rooms;
}

std::uint64_t least_headroom(const std::vector<Member*>& members) {
  std::uint64_t smallest = UINT64_MAX;
  for (const std::optional<DiskSpace>& share : shares_of(members, {}))
    smallest = std::min(smallest, share ? share->total : UINT64_MAX);
  for (const Member* member : members)
    smallest = std::min(smallest, member->setup().capacity.value_or(UINT64_MAX));
  return headroom_for(smallest);
}

}  // namespace strewfs
