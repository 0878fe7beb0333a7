#include "fs/store/room.h"

#include <algorithm>

namespace strewfs {
namespace {

struct Device {
  DiskSpace space;
  Instant measured;
  std::uint64_t members = 0;
};

}  // namespace

std::vector<std::optional<std::uint64_t>> room_on(const std::vector<Member*>& members,
                                                  const std::map<BackendId, std::uint64_t>& stored,
                                                  bool keep_headroom) {
  std::vector<MemberHealth> healths;
  std::map<std::uint64_t, Device> devices;
  for (const Member* member : members) {
    const MemberHealth& health = healths.emplace_back(member->health());
    if (!health.online || !health.space || health.space->device == 0) continue;
    Device& device = devices[health.space->device];
    ++device.members;
    if (health.measured >= device.measured)
      device = {*health.space, health.measured, device.members};
  }

  std::vector<std::optional<std::uint64_t>> rooms(members.size());
  for (std::size_t index = 0; index < members.size(); ++index) {
    const auto limit = [&, &room = rooms[index]](std::uint64_t free, std::uint64_t total) {
      const std::uint64_t headroom = std::clamp(total / 20, 512 * kKiB, 64 * kMiB);
      room = std::min(room.value_or(UINT64_MAX), excess(free, keep_headroom ? headroom : 0));
    };
    if (const std::optional<DiskSpace>& own = healths[index].space) {
      const auto shared = devices.find(own->device);
      const Device device = shared != devices.end() ? shared->second : Device{*own, {}, 1};
      limit(device.space.free / device.members, device.space.total / device.members);
    }
    if (const std::optional<std::uint64_t> capacity = members[index]->setup().capacity) {
      const auto held = stored.find(members[index]->id());
      limit(excess(*capacity, held != stored.end() ? held->second : 0), *capacity);
    }
  }
  return rooms;
}

}  // namespace strewfs
