#pragma once

#include <functional>
#include <map>
#include <optional>

#include "availability/strategy.h"
#include "fs/keeper/backoff.h"
#include "fs/keeper/workshop.h"

namespace strewfs {

// Carries out what the strategy says about stored packs, least margin first: repairs, re-encoding,
// draining and rebalancing. It judges packs by their placement, so a quiet round costs the same for
// any number of them. For the keeper's thread alone.
class Mover {
 public:
  struct Outlook {
    std::uint64_t queued_bytes = 0;  // Of packs that are to move.
    std::uint64_t moved_bytes = 0;   // Since the mount, with `moved_packs`.
    std::uint64_t moved_packs = 0;
    bool urgent = false;  // Safety is among the reasons.
  };

  // `told` is called whenever the outlook changes.
  Mover(Workshop& shop, std::function<NodeView(const Member&)> view_of,
        std::function<void(const Outlook&)> told)
      : shop_(shop), view_of_(std::move(view_of)), told_(std::move(told)) {}

  // True if it has changed something, or is not through yet. A failure holds up only the packs that
  // it concerns, and is returned at the end.
  [[nodiscard]] Result<bool> work();

  // Gives what has failed another try.
  void reconsider();

  [[nodiscard]] const Outlook& outlook() const { return outlook_; }

 private:
  struct Task {
    Verdict verdict;
    std::optional<std::uint64_t> placement;  // Nothing for one damaged pack.
    PackId pack = 0;
    std::uint64_t bytes = 0;
    double surplus_seconds = 0;
  };

  void observe();
  [[nodiscard]] Holding holding_of(CodeSpec code, const std::vector<BackendId>& backends,
                                   PackTarget target) const;
  [[nodiscard]] Result<Holding> holding_of(const Pack& pack);
  [[nodiscard]] Status add_placements(std::vector<Task>& tasks);
  [[nodiscard]] Status add_damaged(std::vector<Task>& tasks);
  [[nodiscard]] Status work_through(const Task& task);

  // False if the strategy has no move for it, or it is better left alone.
  [[nodiscard]] bool move(PackId id, const Task& task, bool is_dead);
  [[nodiscard]] Result<bool> try_move(PackId id, const Task& task, bool is_dead);

  Workshop& shop_;
  const std::function<NodeView(const Member&)> view_of_;
  const std::function<void(const Outlook&)> told_;

  std::shared_ptr<const Policy> policy_;
  std::optional<Strategy> strategy_;
  std::vector<Member*> members_;  // By node.
  Outlook outlook_;
  std::map<std::uint64_t, Instant> surplus_since_;  // By placement, as are the cursors.
  std::map<std::uint64_t, PackId> cursors_;
  PackId chores_after_ = 0;
  Backoff placements_;
  Backoff packs_;
  bool got_on_ = false;
  Status failure_;
};

}  // namespace strewfs
