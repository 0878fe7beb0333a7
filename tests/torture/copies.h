#pragma once

#include <optional>

#include "tests/support/backup.h"
#include "tests/support/calendar.h"
#include "tests/support/random.h"

namespace strewfs::test {

// One volume whose owner backs it up, tries things on the backups, and puts them back in part.
//
// The rule: strewfs never serves a state that never existed, and never drops an acknowledged change
// that state_dir or a backend still shows. At a fork it may follow a quorum and take the rest
// offline, or refuse; without a fork or a state_dir that is ahead, it must mount.
class CopyLife {
 public:
  struct Tally {
    std::uint64_t restores = 0;
    std::uint64_t forks = 0;  // That a quorum decided.
    std::uint64_t refusals = 0;
  };

  CopyLife(std::uint64_t seed, Tally& tally);

  // Fails with the first broken promise.
  [[nodiscard]] Status run();

 private:
  using Contents = std::map<std::string, std::string>;

  // A state that a sync or a mount has acknowledged. They form a tree.
  struct State {
    std::size_t parent = 0;
    Contents files;
    std::string record;
    bool is_change = true;
    std::uint64_t sequence = 0;  // Of `record`.
  };

  struct Copy {
    Backup backup;
    std::size_t state = 0;        // What its state_dir has.
    std::size_t on_backends = 0;  // Another, once the copy has been mounted.
  };

  [[nodiscard]] Status work(SimSetup& setup, Volume& volume, std::size_t& at, bool is_live);
  [[nodiscard]] Status end_mount(SimSetup& setup, std::unique_ptr<Volume> volume, bool may_crash);
  [[nodiscard]] Status try_on_copy();
  [[nodiscard]] std::vector<int> restore_backends();
  void restore_state_dir();
  // False if data is now lost, which ends this life.
  [[nodiscard]] Result<bool> restore_while_unmounted();
  [[nodiscard]] Result<bool> restore_while_mounted(Volume& volume);
  [[nodiscard]] Status check_refusal(const Error& error, const Backup& before);
  [[nodiscard]] Status check_mount(Volume& volume, const Backup& before, bool must_read);
  [[nodiscard]] Status check_recovery(bool must_read);
  [[nodiscard]] Status make_whole(Volume& volume);
  [[nodiscard]] Result<std::size_t> identify(Volume& volume, bool must_read) const;
  [[nodiscard]] std::size_t shown_by(const Files& backend) const;
  // Whether `state` is one record past the served history, on less than a quorum. A writer that
  // crashes before it acknowledges leaves exactly that, so no mount can tell it for a fork.
  [[nodiscard]] bool is_like_crash(std::size_t state, std::size_t served,
                                   const Backup& before) const;
  [[nodiscard]] bool descends(std::size_t state, std::size_t ancestor) const;
  [[nodiscard]] std::size_t last_change(std::size_t state) const;
  const Copy& any_copy() { return copies_[random_.below(copies_.size())]; }

  Random random_;
  Tally& tally_;
  Calendar calendar_;
  const int survive_;
  SimSetup setup_;
  std::vector<State> states_{{}};
  std::vector<Copy> copies_;
  std::size_t live_ = 0;
  std::optional<std::size_t> in_state_dir_;  // Nothing if that is a mixture.
};

}  // namespace strewfs::test
