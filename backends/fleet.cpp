#include "backends/fleet.h"

#include <algorithm>

#include "backends/gather.h"
#include "base/text.h"

namespace strewfs {

Fleet::Fleet(const std::vector<MemberSetup>& setups, const Key& volume_key, Duration io_timeout)
    : volume_key_(volume_key), io_timeout_(io_timeout) {
  for (const MemberSetup& setup : setups) {
    members_.push_back(owned_.emplace_back(std::make_unique<Member>(setup, volume_key)).get());
  }
}

std::vector<Member*> Fleet::members() const {
  const std::scoped_lock lock(mutex_);
  return members_;
}

Status Fleet::reconfigure(const std::vector<MemberSetup>& setups, const std::string& renew,
                          const Approve& approve) {
  const auto terms = [](const MemberSetup& setup) {
    return std::tie(setup.name, setup.location, setup.capacity, setup.domains,
                    setup.max_connections, setup.egress_cost, setup.fingerprint);
  };
  const std::vector<Member*> before = members();
  std::vector<Member*> after;
  std::vector<Member*> fresh;
  for (const MemberSetup& setup : setups) {
    const auto same = std::ranges::find_if(before, [&](const Member* member) {
      return terms(member->setup()) == terms(setup) && member->health().online &&
             setup.name != renew;
    });
    if (same == before.end())
      fresh.push_back(owned_.emplace_back(std::make_unique<Member>(setup, volume_key_)).get());
    after.push_back(same != before.end() ? *same : fresh.back());
  }
  check(fresh, std::min<Duration>(std::chrono::seconds(10), io_timeout_));
  TRY(approve(after));
  // One that only has other settings is still the same storage.
  for (const Member* member : fresh) {
    for (const Member* old : before) {
      if (old->setup().location != member->setup().location || old->id() != member->id()) continue;
      if (const auto witness = old->vetting().witness()) member->vetting().approve(*witness);
      member->vetting().set_stale(old->vetting().is_stale());
    }
  }
  const std::scoped_lock lock(mutex_);
  members_ = std::move(after);
  return {};
}

bool Fleet::check_all(Duration patience) { return check(members(), patience); }

bool Fleet::check(const std::vector<Member*>& members, Duration patience) const {
  Gather<std::optional<DiskSpace>> checks(io_timeout_);
  for (Member* member : members) {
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
  for (Member* member : members()) {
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
  for (const Member* member : members()) {
    if (const std::string problem = member->problem(); !problem.empty()) {
      lines += fmt::format("\n  {}: {}", member->name(), problem);
    }
  }
  return lines;
}

}  // namespace strewfs
