#pragma once

#include <functional>
#include <string>
#include <vector>

#include "tests/support/script.h"
#include "tests/support/sim_setup.h"

// Holds a volume to its two promises, that synced means safe and that a crash leaves a prefix,
// wherever the power may fail.
namespace strewfs::test {

// One moment for the power to fail.
struct Cut {
  std::string when;
  SimDisk::Image image;
  Script::Progress progress;
  bool backends_changed = true;  // Or what they were trusted with, since the cut before.
};

// Runs `work` once, and returns the moment before each step of the disk and the one after the last.
// Running it again for each cut would skip some, since threads take their turns differently.
std::vector<Cut> record_cuts(const SimSetup& setup, const Script& script,
                             const std::function<void()>& work);

struct Ordeal {
  // How many backends are lost along with the machine; by default, `survive`.
  std::function<int(const Cut&)> losses;
  bool stays_writable = true;  // With the same state_dir and every backend.
};

// Cuts the power, and opens the volume with `setup`'s config: once with the same state_dir, and
// once without it and some backends. Returns the first broken promise, or nothing.
[[nodiscard]] std::string find_violation(const SimSetup& setup, const Script& script,
                                         const std::vector<Cut>& cuts, Random& random,
                                         const Ordeal& ordeal = {});

// Compare with this, so that a failure shows the violation.
inline constexpr const char* kNoViolation = "";

}  // namespace strewfs::test
