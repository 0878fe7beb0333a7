#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "base/error.h"

namespace strewfs {

// What one machine at a time may change: an inode with its entries, extents and xattrs, by its id;
// a pack with its chores and released fragments; or a duty.
using Subject = std::uint64_t;

// No lease spans more than one aligned block of so many subjects.
inline constexpr Subject kSubjectsInBlock = 4096;

constexpr Subject subject_of_pack(std::uint64_t pack) { return pack | (Subject{1} << 63U); }

enum class Duty : std::uint8_t {
  settings,   // The rows of backends, and the notes other than the logbook.
  scrubbing,  // With the logbook.
  replicas,
  deleting,
  compacting,
};

constexpr Subject subject_of(Duty duty) {
  return UINT64_MAX - (static_cast<Subject>(duty) * kSubjectsInBlock);
}

// Where several machines write, says which rows are this one's to change. It gives none up before
// its changes to them are in the log. Safe to call from many threads.
class Custody {
 public:
  // While a copy lives, its subjects stay with this machine, unless that drops out of the cluster.
  // It must not outlive the Custody.
  using Hold = std::shared_ptr<void>;

  // Whether neighbouring subjects, which are likely to be wanted next, are taken along.
  enum class Reach : bool { narrow, wide };

  virtual ~Custody() = default;

  // Whether all are this machine's now. `commit` will have the change, or is zero if there is none.
  // It is called inside the catalog, and never waits.
  [[nodiscard]] virtual bool admit(std::span<const Subject> subjects, std::uint64_t commit) = 0;

  // Takes them, from other machines if need be, and brings the catalog up to date with them. Fails
  // after io_timeout. Call it with no lock held.
  [[nodiscard]] virtual Result<Hold> hold(std::vector<Subject> subjects, Reach reach) = 0;

  // The same, but nothing if another machine has it or waits for it.
  [[nodiscard]] virtual Result<std::optional<Hold>> try_hold(Subject subject, Reach reach) = 0;
};

}  // namespace strewfs
