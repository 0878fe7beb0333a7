#pragma once

#include "tests/support/calendar.h"
#include "tests/support/random.h"
#include "tests/support/small_backend.h"

namespace strewfs::test {

// One volume on small backends, which its own files, its records and other programs fill up.
//
// The rule: deleting files always leads back to a working volume, whatever filled the storage. On
// the way, calls fail with ENOSPC or not at all, no synced file is harmed, status names the files
// that hold others up, and no history goes while there is room.
class ShortageLife {
 public:
  struct Tally {
    std::uint64_t refusals = 0;
    std::uint64_t blockages = 0;  // Syncs that full backends failed.
    std::uint64_t ways_out = 0;
  };

  // `progress` is called after each call to the volume that may have had to wait for room.
  ShortageLife(std::uint64_t seed, Tally& tally, std::function<void()> progress);

  // Fails with the first broken promise.
  [[nodiscard]] Status run();

 private:
  [[nodiscard]] Status remount();
  [[nodiscard]] Status check_history_is_kept();
  // False if it was refused for want of space.
  [[nodiscard]] Result<bool> tolerate(const Status& outcome);
  [[nodiscard]] Result<bool> add_file();
  [[nodiscard]] Result<bool> sync();
  [[nodiscard]] Status delete_files(std::uint64_t one_in);
  [[nodiscard]] Status touch_often();
  [[nodiscard]] Status meddle();
  [[nodiscard]] Status check_files();
  [[nodiscard]] Status check_way_out();
  void jump();

  Random random_;
  Tally& tally_;
  const std::function<void()> progress_;
  Calendar calendar_;
  const int survive_;
  SimSetup setup_;
  std::vector<std::shared_ptr<SmallBackend>> backends_;
  std::unique_ptr<Volume> volume_;
  std::map<std::string, std::string> files_;  // Those that were written whole.
  std::uint64_t names_ = 0;
};

}  // namespace strewfs::test
