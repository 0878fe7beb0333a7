#pragma once

#include <mutex>
#include <optional>
#include <set>
#include <unordered_map>
#include <unordered_set>

#include "catalog/rows.h"

namespace strewfs {

// Names one opening of a file or directory in a cluster. Elsewhere it is zero.
using Handle = std::uint64_t;

// The files that programs have open in a cluster, and what those have yet to hear of a lease that
// was lost. Safe to call from many threads.
class Handles {
 public:
  // Stands for `strewfs sync` and `umount`, and is older than any other.
  static constexpr Handle kCommands = 1;

  [[nodiscard]] Handle open_directory();
  [[nodiscard]] Handle open(InodeId file);
  void close(InodeId file);
  [[nodiscard]] bool is_open(InodeId file) const;
  [[nodiscard]] std::set<InodeId> open_files() const;

  // Whether another machine has changed an open file since the last `take_change`.
  void note_change(InodeId file);
  [[nodiscard]] bool take_change(InodeId file);

  // Makes `check` fail for the handles that these files have now.
  void spoil(const std::set<InodeId>& files);

  // Fails if writing on would build on changes or locks that are gone.
  [[nodiscard]] Status check(InodeId file, Handle handle) const;

  void note_loss(Error loss);

  // Until someone has taken it.
  [[nodiscard]] std::optional<Error> loss() const;

  // After `note_loss` it fails for the first to ask, and once for each handle from before.
  [[nodiscard]] Status take_loss(Handle handle);

  // The kernel answers ESTALE by looking the path up again, once. These keep a thread from being
  // told so twice.
  void expect_retry(std::uint32_t thread);
  [[nodiscard]] bool take_retry(std::uint32_t thread);

 private:
  struct Open {
    std::uint64_t count = 0;
    Handle spoiled_through = 0;
    bool has_changed = false;
  };

  mutable std::mutex mutex_;
  std::unordered_map<InodeId, Open> files_;
  Handle last_ = kCommands;
  std::optional<Error> loss_;
  Handle last_before_loss_ = 0;
  bool is_loss_taken_ = false;
  std::unordered_set<Handle> told_;
  std::unordered_set<std::uint32_t> retrying_;
};

}  // namespace strewfs
