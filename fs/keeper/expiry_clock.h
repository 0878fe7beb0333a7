#pragma once

#include <mutex>
#include <string>
#include <vector>

#include "base/clock.h"
#include "base/disk.h"
#include "catalog/head.h"

namespace strewfs {

// Says what is old enough to delete, without trusting the calendar.
//
// While the volume is mounted, the steady clock shows whether the calendar runs true. Across an
// unmount or a sleep nothing does, and a long pause looks just like a wrong date. So after any gap
// of more than a quarter of an age, nothing more reaches that age until the volume has been mounted
// for all of it. Safe to call from many threads.
class ExpiryClock {
 public:
  // It keeps its state in the file at `path`. Without that, `last_seen` is when the volume was last
  // in use.
  ExpiryClock(Disk& disk, std::string path, Timestamp last_seen);

  // Call it before a mount's first record, which a wrong calendar would stamp as the last use.
  static void note_mount(Disk& disk, std::string path, const Head& last) {
    const Timestamp seen = last.sequence() == 0 ? Timestamp::now() : last.header.time;
    std::ignore = ExpiryClock(disk, std::move(path), seen).save();
  }

  // What is dated this second or earlier is surely `age` old. With an age of zero, everything is.
  [[nodiscard]] std::int64_t cutoff(Duration age);

  // For how much longer a gap keeps things from reaching `age`; zero if none does.
  [[nodiscard]] Duration delay_for(Duration age);

  // True once after each time that the calendar has been set back.
  [[nodiscard]] bool take_setback();

  // If it fails, the next mount sees a longer gap, and so keeps more.
  [[nodiscard]] Status save();

 private:
  struct Gap {
    std::uint64_t seconds = 0;     // Its length, in either direction.
    std::int64_t ended = 0;        // By the calendar.
    std::uint64_t mounted_ms = 0;  // Since then.

    [[nodiscard]] bool matters_for(Duration age) const;
    static auto fields(auto& self) { return std::tie(self.seconds, self.ended, self.mounted_ms); }
  };

  // Brings the gaps up to now. It needs the mutex.
  void advance();

  Disk& disk_;
  const std::string path_;
  std::mutex mutex_;
  std::vector<Gap> gaps_;  // The oldest first.
  std::int64_t seen_ = 0;  // By the calendar, at `seen_at_`.
  Instant seen_at_ = SteadyClock::now();
  bool was_set_back_ = false;
};

}  // namespace strewfs
