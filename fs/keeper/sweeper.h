#pragma once

#include <map>

#include "fs/keeper/unverified.h"
#include "fs/keeper/workshop.h"

namespace strewfs {

// Compares what a backend lists with the catalog. Fragments that it lacks are queued for repair,
// and orphans are handled as orphans.h says.
//
// At each mount, and after an outage or a failed put, it compares the folders that were last
// written to. It compares all of them if those lack something, if the backend has moved or lost a
// record, after a crash, and once a month. For the keeper's thread alone.
class Sweeper {
 public:
  explicit Sweeper(Workshop& shop) : shop_(shop) {}

  // True if it has looked at a backend.
  [[nodiscard]] Result<bool> work();

  // Makes every backend due.
  void start_over();
  void stop_resting();

 private:
  struct State {
    std::optional<PackId> cursor;          // The next folder, where a whole sweep is under way.
    std::optional<RandomId> token;         // Of the doubt that this sweep will settle.
    std::optional<std::uint64_t> outages;  // At the last look at its recent folders.
    Instant swept;                         // When the last whole sweep ended or failed.
    Instant checked;                       // The same for the recent folders.
  };

  [[nodiscard]] Result<UnverifiedBackends> take_doubts();
  [[nodiscard]] Result<bool> work_on(Member& member, const std::optional<RandomId>& doubt);
  [[nodiscard]] Status sweep(Member& member, State& state);
  [[nodiscard]] Status check_recent(Member& member);
  [[nodiscard]] Result<bool> expire_unknown();
  // Returns how many fragments it has newly found missing.
  [[nodiscard]] Result<std::uint64_t> sweep_folder(Member& member, PackId folder);

  Workshop& shop_;
  std::map<const Member*, State> states_;
  Instant next_expiry_;
};

}  // namespace strewfs
