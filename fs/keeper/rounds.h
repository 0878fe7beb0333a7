#pragma once

#include "fs/keeper/compactor.h"
#include "fs/keeper/keeper.h"
#include "fs/keeper/mover.h"
#include "fs/keeper/reclaimer.h"
#include "fs/keeper/replicas.h"
#include "fs/keeper/scrubber.h"
#include "fs/keeper/sweeper.h"

namespace strewfs {

// The keeper's parts, and the order in which they get their turns. For the keeper's thread alone.
class Keeper::Rounds {
 public:
  Rounds(Keeper& keeper, sql::Connection database);

  // True if another should follow at once.
  bool round();

  // Rounds until nothing is left.
  [[nodiscard]] Status run(Job job);

  // Frees all that `waivers` allow.
  [[nodiscard]] Status reclaim(const Waivers& waivers);

  void reconsider();

 private:
  // Gives one part a slice of time, and commits what it has done. A failure is noted, and ends no
  // more than this turn.
  bool turn(const char* activity, const std::function<Result<bool>()>& part);
  [[nodiscard]] Result<bool> queue_damage();
  void answer_writers();
  [[nodiscard]] Status verify_everything();
  [[nodiscard]] NodeView view_of(const Member& member) const;
  void show(const Mover::Outlook& outlook);
  void show_progress(std::uint64_t done, std::uint64_t left);

  Keeper& keeper_;
  Workshop shop_;
  Replicas replicas_;
  Mover mover_;
  Sweeper sweeper_;
  Collector collector_;
  Compactor compactor_;
  Reserves reserves_;
  Reclaimer reclaimer_;
  Scrubber scrubber_;
  std::optional<Job> job_;
  Status failure_;                               // The first since a job began.
  bool failed_ = false;                          // In this round.
  std::map<std::string, std::string> problems_;  // By activity.
  std::optional<std::pair<Instant, std::uint64_t>> pace_from_;
};

}  // namespace strewfs
