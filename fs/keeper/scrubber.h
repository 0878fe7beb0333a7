#pragma once

#include <functional>

#include "fs/keeper/workshop.h"

namespace strewfs {

// Reads what is stored, and queues what is damaged for repair. For the keeper's thread alone.
class Scrubber {
 public:
  struct Tally {
    std::uint64_t bytes = 0;  // Of fragments, since the mount.
    std::uint64_t damaged_fragments = 0;
  };

  explicit Scrubber(Workshop& shop) : shop_(shop) {}

  // Reads as much of each backend as its scrub_every calls for by now, going on from where the last
  // mount stopped. True if it has read something.
  [[nodiscard]] Result<bool> work();

  // Reads the packs after `after` whole, with their parity and checksum, until the slice ends.
  // Moves `after` on, and returns false when none is left.
  [[nodiscard]] Result<bool> verify_packs(PackId& after,
                                          const std::function<void(std::uint64_t)>& done);

  [[nodiscard]] const Tally& tally() const { return tally_; }

 private:
  [[nodiscard]] Result<bool> advance(Member& member, Duration period, std::uint64_t stored_bytes);
  [[nodiscard]] Status note(const Pack& pack, std::size_t column, const Error& problem);

  Workshop& shop_;
  std::optional<Custody::Hold> duty_;
  Tally tally_;
  Instant catalog_due_;
};

}  // namespace strewfs
