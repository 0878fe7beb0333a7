#pragma once

#include <map>
#include <mutex>
#include <set>
#include <vector>

#include "availability/planner.h"
#include "catalog/rows.h"
#include "fs/store/policy.h"
#include "fs/store/room.h"

namespace strewfs {

// Has the planner place packs on the backends as they are now, and knows how much they can still
// take. Safe to call from many threads.
class Placer {
 public:
  // From here on, a figure of free space means that the backends do not report theirs.
  static constexpr std::uint64_t kUnknownRoom = 512 * 1024 * kGiB;

  struct Choice {
    CodeSpec code;
    std::vector<Member*> columns;
  };

  // What watching a backend has made of its declared figures.
  struct Estimate {
    double unavailability = 0;
    double losses_per_year = 0;
  };

  // The topology as it is now, and the member behind each node.
  struct Scene {
    Topology topology;
    std::vector<Member*> members;
  };

  // `stored` is what the catalog says that each backend holds.
  Placer(Fleet& fleet, Policy policy, std::map<BackendId, std::uint64_t> stored);

  [[nodiscard]] std::shared_ptr<const Policy> policy() const;
  void set_policy(Policy policy);
  void set_estimates(std::map<std::string, Estimate> by_name);

  // Nothing is written to these.
  void set_draining(std::set<std::string> names);

  // Fault::unreachable or Fault::no_space, naming the backends at fault, if no safe layout is left.
  [[nodiscard]] Result<Choice> choose(std::uint64_t pack_size, std::uint64_t turn,
                                      PackTarget target);

  // Whether some safe layout needs neither this member nor any that is shunned or stalled.
  [[nodiscard]] bool can_do_without(const Member& member, const Pack& pack);

  // A member that can take a column's place at no cost to the target, and is not among `tried`;
  // null if there is none.
  [[nodiscard]] Member* spare(const Pack& pack, const Choice& choice, std::size_t column,
                              const std::vector<Member*>& tried);

  // The code that a file's data gets when every backend is up.
  [[nodiscard]] CodeSpec usual_code(FileTarget target);

  // Only those that are trusted are writable, and their headroom is kept.
  [[nodiscard]] Scene scene();

  void note_stored(BackendId backend, std::uint64_t bytes);
  void note_released(BackendId backend, std::uint64_t bytes);

  // Starts again from the catalog's totals, which have other machines' packs too.
  void set_stored(std::map<BackendId, std::uint64_t> stored);

  // The pack bytes that writers may still add, leaving headroom on every backend. With too few
  // backends up, the last figure stands. It may be a few milliseconds old unless `afresh`.
  [[nodiscard]] std::uint64_t writable(bool afresh = false);

  // The same on other terms; nothing with too few backends up.
  [[nodiscard]] std::optional<std::uint64_t> writable_if(const RoomTerms& terms);

  // What a full volume keeps free on its smallest backend, for records and for compaction.
  [[nodiscard]] std::uint64_t headroom() const { return least_headroom(fleet_.members()); }

 private:
  [[nodiscard]] std::vector<Member*> trusted();

  // These need the mutex.
  [[nodiscard]] Scene scene_with(const std::vector<Member*>& writable,
                                 const RoomTerms& terms) const;
  std::vector<Member*> show_planner(const std::vector<Member*>& writable, const RoomTerms& terms);
  [[nodiscard]] Planner::Wish wish_of(PackTarget target, std::uint64_t bytes) const;

  Fleet& fleet_;

  mutable std::mutex mutex_;
  std::shared_ptr<const Policy> policy_;
  Planner planner_;
  std::map<std::string, Estimate> estimates_;
  std::set<std::string> draining_;
  std::map<BackendId, std::uint64_t> stored_;
  std::optional<std::uint64_t> writable_;
  Instant estimated_;
};

}  // namespace strewfs
