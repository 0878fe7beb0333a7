#include "fs/store/placer.h"

#include <algorithm>

#include "base/text.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

// Stands for "no known limit", and is small enough to be summed.
constexpr std::uint64_t kUnlimited = 1024 * 1024 * kGiB;

std::uint64_t headroom_of(std::uint64_t total) {
  return std::clamp(total / 20, 512 * kKiB, 64 * kMiB);
}

}  // namespace

Placer::Devices Placer::devices() const {
  Devices found;
  for (const Member* member : fleet_.members()) {
    const MemberHealth health = member->health();
    if (!health.online || !health.space || health.space->device == 0) continue;
    Device& device = found[health.space->device];
    ++device.members;
    if (health.measured >= device.measured) {
      device.space = *health.space;
      device.measured = health.measured;
    }
  }
  return found;
}

std::uint64_t Placer::room_on(const Member& member, const Devices& devices, bool keep_headroom) {
  std::uint64_t room = kUnlimited;
  const auto limit = [&](std::uint64_t free, std::uint64_t total) {
    room = std::min(room, excess(free, keep_headroom ? headroom_of(total) : 0));
  };
  if (const std::optional<DiskSpace> own = member.health().space) {
    const auto shared = devices.find(own->device);
    const Device device = shared != devices.end() ? shared->second : Device{*own, {}, 1};
    limit(device.space.free / device.members, device.space.total / device.members);
  }
  if (const std::optional<std::uint64_t> capacity = member.setup().capacity) {
    const std::scoped_lock lock(mutex_);
    limit(excess(*capacity, stored_[member.id()]), *capacity);
  }
  return room;
}

std::vector<Candidate> Placer::candidates(const std::vector<Member*>& members, bool keep_headroom) {
  const Devices shared = devices();
  std::vector<Candidate> found;
  found.reserve(members.size());
  for (const Member* member : members) {
    found.push_back({room_on(*member, shared, keep_headroom), member->setup().domains});
  }
  return found;
}

std::vector<Member*> Placer::trusted() {
  std::vector<Member*> members = fleet_.responsive();
  std::erase_if(members, [](const Member* member) {
    return member->health().shunned_until > SteadyClock::now();
  });
  return members;
}

Result<Placer::Choice> Placer::choose(std::uint64_t pack_size, std::uint64_t turn) {
  const std::vector<Member*> online = fleet_.online();
  for (const std::vector<Member*>& members : {trusted(), fleet_.responsive(), online}) {
    if (const auto placement = place_pack(rules_, candidates(members, false), pack_size, turn)) {
      Choice choice{placement->code};
      for (const std::size_t index : placement->columns) choice.columns.push_back(members[index]);
      return choice;
    }
  }
  if (place_pack(rules_, candidates(online, false), 0, turn)) {
    return fail(Fault::no_space, "the backends are full. Free some space on them or add one.");
  }
  return fail(Fault::unreachable,
              "the {} that can be reached cannot hold data so that it survives the loss of {}{}{}",
              count_of(online.size(), "backend"), rules_.survive,
              rules_.survive_loss_of.empty() ? "" : " or of one domain",
              fleet_.describe_problems());
}

bool Placer::can_do_without(const Member& member, std::uint64_t pack_size) {
  std::vector<Member*> others = trusted();
  std::erase(others, &member);
  return place_pack(rules_, candidates(others, false), pack_size, 0).has_value();
}

Member* Placer::spare(const Choice& choice, std::size_t column, std::uint64_t fragment_size,
                      const std::vector<Member*>& tried) {
  std::vector<Member*> staying = choice.columns;
  staying.erase(staying.begin() + static_cast<std::ptrdiff_t>(column));
  std::vector<Member*> others = trusted();
  std::erase_if(others, [&](Member* member) { return std::ranges::count(tried, member) > 0; });
  const auto found = pick_spare(rules_, choice.code, candidates(staying, false),
                                candidates(others, false), fragment_size);
  return found ? others[*found] : nullptr;
}

void Placer::note_stored(BackendId backend, std::uint64_t bytes) {
  const std::scoped_lock lock(mutex_);
  stored_[backend] += bytes;
  estimated_ = {};
}

std::uint64_t Placer::writable(bool afresh) {
  std::unique_lock lock(mutex_);
  if (afresh || SteadyClock::now() - estimated_ > 10ms) {
    estimated_ = SteadyClock::now();
    lock.unlock();
    if (afresh) fleet_.check_all(1s);
    const auto estimate = writable_bytes(rules_, candidates(fleet_.online(), true));
    lock.lock();
    if (estimate) writable_ = estimate;
  }
  // If they have never been seen, only the spool limits what is accepted.
  return writable_.value_or(kUnlimited);
}

std::optional<std::uint64_t> Placer::free_bytes(const Member& member) {
  const std::uint64_t room = room_on(member, devices(), true);
  return room == kUnlimited ? std::nullopt : std::optional(room);
}

}  // namespace strewfs
