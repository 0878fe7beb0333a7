#pragma once

#include <algorithm>
#include <cstdint>
#include <map>

#include "base/clock.h"

namespace strewfs {

// Remembers which pieces of work have led nowhere, and for how long to leave each alone: five
// seconds at first, and up to an hour. For one thread at a time.
class Backoff {
 public:
  [[nodiscard]] bool holds(std::uint64_t subject) const {
    const auto found = entries_.find(subject);
    return found != entries_.end() && (frozen_ || SteadyClock::now() < found->second.until);
  }

  void add(std::uint64_t subject) {
    using namespace std::chrono_literals;
    constexpr std::size_t kMostEntries = 65536;
    if (entries_.size() == kMostEntries) entries_.erase(entries_.begin());
    Entry& entry = entries_[subject];
    entry.delay = std::clamp<Duration>(2 * entry.delay, 5s, 1h);
    entry.until = SteadyClock::now() + entry.delay;
  }

  // Gives all another try. While `frozen`, none gets a second.
  void reset(bool frozen) {
    entries_.clear();
    frozen_ = frozen;
  }

  [[nodiscard]] std::size_t size() const { return entries_.size(); }

 private:
  struct Entry {
    Duration delay{};
    Instant until;
  };

  std::map<std::uint64_t, Entry> entries_;
  bool frozen_ = false;
};

}  // namespace strewfs
