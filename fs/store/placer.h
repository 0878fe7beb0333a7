#pragma once

#include <map>
#include <mutex>
#include <vector>

#include "availability/placement.h"
#include "backends/fleet.h"

namespace strewfs {

// Applies the placement rules to the backends as they are now, and knows how much they can still
// take. Safe to call from many threads.
class Placer {
 public:
  struct Choice {
    CodeSpec code;
    std::vector<Member*> columns;
  };

  // `stored` is what the catalog says that each backend holds.
  Placer(Fleet& fleet, PlacementRules rules, std::map<BackendId, std::uint64_t> stored)
      : fleet_(fleet), rules_(std::move(rules)), stored_(std::move(stored)) {}

  [[nodiscard]] const PlacementRules& rules() const { return rules_; }

  // Fault::unreachable or Fault::no_space, naming the backends at fault, if no safe layout is left.
  [[nodiscard]] Result<Choice> choose(std::uint64_t pack_size, std::uint64_t turn);

  // Whether some safe layout needs neither this member nor any that is shunned or stalled.
  [[nodiscard]] bool can_do_without(const Member& member, std::uint64_t pack_size);

  // A member that can take a column's place and is not among `tried`; null if there is none.
  [[nodiscard]] Member* spare(const Choice& choice, std::size_t column, std::uint64_t fragment_size,
                              const std::vector<Member*>& tried);

  void note_stored(BackendId backend, std::uint64_t bytes);

  // The pack bytes that writers may still add, leaving headroom on every backend. With too few
  // backends up, the last figure stands. It may be a few milliseconds old unless `afresh`.
  [[nodiscard]] std::uint64_t writable(bool afresh = false);

  // What one member can still take, headroom aside; nothing if it has no known limit.
  [[nodiscard]] std::optional<std::uint64_t> free_bytes(const Member& member);

 private:
  // Members on one filesystem share its free space.
  struct Device {
    DiskSpace space;
    Instant measured;
    std::uint64_t members = 0;
  };
  using Devices = std::map<std::uint64_t, Device>;

  [[nodiscard]] std::vector<Member*> trusted();
  [[nodiscard]] Devices devices() const;
  [[nodiscard]] std::uint64_t room_on(const Member& member, const Devices& devices,
                                      bool keep_headroom);
  [[nodiscard]] std::vector<Candidate> candidates(const std::vector<Member*>& members,
                                                  bool keep_headroom);

  Fleet& fleet_;
  const PlacementRules rules_;

  std::mutex mutex_;
  std::map<BackendId, std::uint64_t> stored_;
  std::optional<std::uint64_t> writable_;
  Instant estimated_;
};

}  // namespace strewfs
