#pragma once

#include <span>

#include "tests/torture/crashes.h"
#include "tests/torture/user.h"

// Each fails with the promise that it finds broken.
namespace strewfs::test::torture {

// What a volume shows, and the last moment at which it should have.
struct Sighting {
  std::vector<Picture> pictures;  // One for each user.
  Tick tick = 0;
};

// Synced means safe, and a crash leaves a prefix: all trees are as they were at one moment between
// `floor` and `ceiling`. Fault::corrupt if they read and are not.
[[nodiscard]] Result<Sighting> check_prefix(Volume& volume, std::span<const User> users, Tick floor,
                                            Tick ceiling);

// The same after `crash`, without state_dir and the backends `lost`.
[[nodiscard]] Status check_survival(const SimSetup& setup, std::span<const User> users,
                                    const Crash& crash, const std::set<int>& lost, Random& random);

// The figures are honest: with some backends gone, `status` says whether all files still read.
// All fragments must be sound.
[[nodiscard]] Status check_figures(const SimSetup& setup, Random& random);

// A healed volume is at its target, and nothing is stored that it does not need.
[[nodiscard]] Status check_settled(const SimSetup& setup, Volume& volume,
                                   std::span<const User> users);

}  // namespace strewfs::test::torture
