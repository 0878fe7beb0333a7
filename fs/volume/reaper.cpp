#include "fs/volume/reaper.h"

#include <algorithm>

#include "catalog/cluster/members.h"
#include "catalog/consistency.h"

namespace strewfs {
namespace {

// With more of them open, this machine declares nothing, and so none is erased.
constexpr std::size_t kMostDeclared = 65536;

}  // namespace

bool Reaper::is_in_use(InodeId orphan) const {
  return continuity_.handles.is_open(orphan) || continuity_.references.keeps(orphan);
}

Status Reaper::tick() {
  const std::uint64_t applied = node_.log->applied();
  std::vector<InodeId> orphans = TRY(orphans_in(database_));
  TRY(declare(orphans));
  applied_ = applied;

  std::erase_if(doomed_, [&](InodeId id) { return !std::ranges::binary_search(orphans, id); });
  if (!doomed_.empty()) return reap();
  std::erase_if(orphans, [&](InodeId id) { return is_in_use(id); });
  doomed_ = std::move(orphans);
  commit_ = TRY(Outbox(database_).last_commit());
  record_.reset();
  return {};
}

// It declares the record of a tick ago, so that a file which was just looked up can still be
// opened.
Status Reaper::declare(const std::vector<InodeId>& orphans) {
  if (orphans.empty()) return {};
  std::pair<std::uint64_t, std::vector<InodeId>> now{applied_, {}};
  std::ranges::copy_if(orphans, std::back_inserter(now.second),
                       [&](InodeId id) { return is_in_use(id); });
  if (now == declared_ || now.second.size() > kMostDeclared) return {};
  TRY(cluster::declare_orphans(*node_.session, now.first, now.second));
  declared_ = std::move(now);
  return {};
}

Status Reaper::reap() {
  if (node_.log->ordered() < commit_) return {};
  if (!record_) record_ = node_.log->applied();
  const auto used = cluster::orphans_used_elsewhere(*node_.session, *record_);
  if (!used) return {};
  for (const InodeId id : std::exchange(doomed_, {})) {
    if (used->contains(id) || is_in_use(id)) continue;
    TRY(store_.committer().await_room());
    // One that another machine holds is left to that.
    const auto hold = TRY(node_.leases->try_hold(id, Custody::Reach::wide));
    const Status erased = hold ? store_.contents().erase(id) : Status{};
    if (!erased && erased.error().fault != Fault::posix) return erased;
  }
  return {};
}

}  // namespace strewfs
