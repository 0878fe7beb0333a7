#pragma once

#include <functional>
#include <mutex>
#include <set>
#include <stop_token>

#include "backends/fleet.h"
#include "catalog/rows.h"

namespace strewfs {

// Reads ranges of packs from the backends. It asks those that promise the earliest answer, asks
// others as well when one is overdue, and decodes around whatever is late, missing or damaged,
// stripe by stripe. Safe to call from many threads.
class Fetcher {
 public:
  struct Counts {
    std::uint64_t direct = 0;  // Reads, by the scheme that they began with.
    std::uint64_t fastest = 0;
    std::uint64_t race = 0;
    std::uint64_t hedged = 0;
    std::uint64_t asked_bytes = 0;
  };

  // No get is hedged before `least_patience`.
  Fetcher(Fleet& fleet, Key volume_key, Duration least_patience)
      : fleet_(fleet), volume_key_(std::move(volume_key)), least_patience_(least_patience) {}

  // Fills `out` with authenticated bytes, or fails with a line for each backend at fault. Backends
  // that have been silent for long already are not given the whole io_timeout again. It heeds an
  // Interruption.
  [[nodiscard]] Status read(const Pack& pack, std::uint64_t offset, MutableBytes out,
                            const std::stop_token& stop = {});

  // The same from the cells that hold the range, or not at all.
  [[nodiscard]] Status read_undecoded(const Pack& pack, std::uint64_t offset, MutableBytes out,
                                      const std::stop_token& stop);

  // `listener` hears once of each fragment that is missing or damaged. It must not call back.
  using DamageListener = std::function<void(PackId, const RandomId& fragment)>;
  void tell_damage(DamageListener listener);

  // How many bytes must be on their way to keep the lines of a pack's backends busy.
  [[nodiscard]] std::uint64_t bytes_in_flight(const Pack& pack) const;

  [[nodiscard]] bool is_remote(const Pack& pack) const;
  [[nodiscard]] Counts counts() const;

 private:
  class Fetch;

  void report_damage(const Pack& pack, int column, const Error& damage);

  Fleet& fleet_;
  const Key volume_key_;
  const Duration least_patience_;

  std::mutex planning_;  // So that each plan sees the backlog which the one before has added.

  mutable std::mutex mutex_;
  std::set<RandomId> reported_;
  Counts counts_;
  DamageListener listener_;
};

}  // namespace strewfs
