#pragma once

#include <set>
#include <vector>

#include "tests/support/calendar.h"
#include "tests/torture/checkers.h"
#include "tests/torture/weather.h"

namespace strewfs::test::torture {

// One volume, with a random config, from its making through storms and crashes to its last heal.
//
// Up to `survive` backends are suspects: until the next calm they may lose what they have stored,
// and fail in any way. In a fair storm only they do, so every call must succeed. In a wild one any
// backend ails, though only suspects lose objects, so calls may fail but must not mislead or hang.
class Life {
 public:
  struct Tally {
    std::uint64_t calls = 0;
    std::uint64_t mounts = 0;
    std::uint64_t crashes = 0;  // That were recovered from, and checked.
    std::uint64_t calms = 0;
  };

  Life(std::uint64_t seed, Tally& tally);

  // Fails with the first broken promise. `progress` is called between any two steps.
  [[nodiscard]] Status run(const std::function<void()>& progress);

 private:
  [[nodiscard]] Status begin();
  [[nodiscard]] Status storm(bool wild);
  [[nodiscard]] Status blow(Volume& volume, Weather& weather, bool wild);
  [[nodiscard]] Status calm();

  // Sets the volume up on a disk of its own.
  void boot(SimDisk::Image image, Duration io_timeout);

  // Checks what a mount shows, and takes the model back to that.
  [[nodiscard]] Status accept(Volume& volume);

  [[nodiscard]] bool can_write_without_suspects(const Volume& volume) const;
  [[nodiscard]] Status check_crashes(const std::vector<Crash>& crashes);
  void go_on_from(const Crash& crash);
  void choose_suspects();

  Random random_;
  Tally& tally_;
  Calendar calendar_;
  const int survive_;
  SimSetup setup_;
  const bool is_remote_;
  std::optional<CodeSpec> code_;
  Ledger ledger_;
  std::vector<User> users_;
  std::set<int> suspects_;
  std::set<int> wiped_;

  // A wild storm may leave the catalog on so few replicas that a quorum needs a suspect.
  bool is_shaken_ = false;

  // What the next mount must show.
  Tick floor_ = 0;
  Tick ceiling_ = 0;
};

}  // namespace strewfs::test::torture
