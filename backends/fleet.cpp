#include "backends/fleet.h"

#include <algorithm>

#include "backends/gather.h"
#include "base/text.h"

namespace strewfs {

Fleet::Fleet(const std::vector<MemberSetup>& setups, const Key& volume_key, Duration io_timeout)
    : io_timeout_(io_timeout) {
  for (const MemberSetup& setup : setups) {
    members_.push_back(owned_.emplace_back(std::make_unique<Member>(setup, volume_key)).get());
  }
}

bool Fleet::check_all(Duration patience) {
  Gather<std::optional<DiskSpace>> checks(io_timeout_);
  for (Member* member : members_) {
    member->await_answer(SteadyClock::now());
    checks.ask(*member, 0,
               [](Backend& backend, const std::stop_token& stop) { return backend.space(stop); });
  }
  // Each member keeps its own outcome.
  const Instant until = SteadyClock::now() + patience;
  while (checks.next(until)) {
  }
  return checks.outstanding() == 0;
}

std::vector<Member*> Fleet::online() {
  std::vector<Member*> found;
  for (Member* member : members_) {
    if (!member->online()) continue;
    const auto twin = std::ranges::find(found, member->id(), &Member::id);
    if (twin == found.end()) {
      found.push_back(member);
      continue;
    }
    // The one that the catalog knows by its name stays.
    Member* copy = find(member->id()) == member ? std::exchange(*twin, member) : member;
    copy->banish(fail(Fault::failed, "it has the same marker as {}, so it is no second backend",
                      quote((*twin)->name()))
                     .error());
  }
  return found;
}

std::vector<Member*> Fleet::responsive() {
  std::vector<Member*> found = online();
  std::erase_if(found, [](const Member* member) { return member->stalled(); });
  return found;
}

void Fleet::remember(BackendId id, const std::string& name) {
  const std::scoped_lock lock(mutex_);
  names_[id] = name;
}

Member* Fleet::find(BackendId id) const {
  const std::scoped_lock lock(mutex_);
  const auto known = names_.find(id);
  Member* marked = nullptr;
  Member* unread = nullptr;
  for (Member* member : members_) {
    const bool named = known != names_.end() && known->second == member->name();
    if (member->id() == id && (named || marked == nullptr)) marked = member;
    if (member->id() == 0 && named) unread = member;
  }
  return marked != nullptr ? marked : unread;
}

std::string Fleet::name_of(BackendId id) const {
  if (const Member* member = find(id)) return member->name();
  const std::scoped_lock lock(mutex_);
  const auto known = names_.find(id);
  return known != names_.end() ? known->second : fmt::format("backend {:x}", id);
}

std::string Fleet::describe_problems() const {
  std::string lines;
  for (const Member* member : members_) {
    if (const std::string problem = member->problem(); !problem.empty()) {
      lines += fmt::format("\n  {}: {}", member->name(), problem);
    }
  }
  return lines;
}

}  // namespace strewfs
