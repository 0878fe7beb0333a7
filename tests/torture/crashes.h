#pragma once

#include <string>
#include <vector>

#include "tests/support/random.h"
#include "tests/support/sim_setup.h"
#include "tests/torture/model.h"

namespace strewfs::test::torture {

// All that a crash at one moment would leave, and what had been promised by then.
struct Crash {
  std::string when;
  SimDisk::Image image;
  Tick tick = 0;
  Floors floors;
};

// Picks a few of a disk's steps, while it exists, as moments to crash. A third of them directly
// follow a deletion on a backend, where background work could lower safety, and a third a sync.
class CrashPicker {
 public:
  CrashPicker(const SimSetup& setup, Ledger& ledger, std::uint64_t seed);
  CrashPicker(const CrashPicker&) = delete;
  CrashPicker& operator=(const CrashPicker&) = delete;
  ~CrashPicker() { disk_.before_each_step({}); }

  // Those since the last call, and last of all the present.
  [[nodiscard]] std::vector<Crash> take();

 private:
  // An even sample of a stream.
  struct Sample {
    std::vector<Crash> crashes;
    std::uint64_t seen = 0;
  };

  void consider(const SimDisk::Image& image, std::string_view verb, const std::string& path);

  SimDisk& disk_;
  const std::string backends_root_;
  Ledger& ledger_;
  std::mutex mutex_;
  Random random_;
  bool follows_deletion_ = false;
  Tick last_sync_ = 0;
  std::array<Sample, 3> samples_;
};

}  // namespace strewfs::test::torture
