#pragma once

#include <optional>
#include <string>

#include "base/clock.h"
#include "base/error.h"

namespace strewfs {

// What takes local commits out of the catalog's outbox, gives them their order, and stores them on
// the backends. Safe to call from many threads.
class Log {
 public:
  struct Backlog {
    std::uint64_t bytes = 0;       // Of changesets.
    std::uint64_t data_bytes = 0;  // Of packs that are on the backends, and that no record names.
    std::optional<Instant> oldest;
    std::optional<Error> stalled;
  };

  // What one commit added.
  struct Addition {
    std::uint64_t commit = 0;  // The last so far; the same as before if this placed only packs.
    std::uint64_t bytes = 0;
    std::uint64_t data_bytes = 0;
    Instant since;  // Its first change.
  };

  virtual ~Log() = default;

  // What names this writer's objects.
  [[nodiscard]] virtual std::uint64_t epoch() const = 0;

  virtual void committed(const Addition& addition) = 0;

  // Returns once recovery is sure to find `commit`. Fails when it has been stalled for `patience`,
  // and the commit stays queued; or for good, once another writer has taken over.
  [[nodiscard]] virtual Status await(std::uint64_t commit, Duration patience) = 0;

  // Why nothing more will be stored, once another writer has taken over, or the backends or
  // this machine turn out to have gone back in time.
  [[nodiscard]] virtual std::optional<Error> fenced() const = 0;

  [[nodiscard]] virtual Backlog backlog() const = 0;
};

}  // namespace strewfs
