#pragma once

#include <set>

#include "catalog/cluster/session.h"

namespace strewfs::cluster {

struct FileLock {
  enum class Type : std::uint8_t { none, shared, exclusive };

  Type type = Type::none;
  bool is_flock = false;  // Those never meet POSIX locks.
  std::uint64_t owner = 0;
  std::uint64_t first = 0;
  std::uint64_t last = UINT64_MAX;
  std::uint64_t handle = 0;  // Of the open file through which it was taken.
  std::uint32_t pid = 0;

  bool operator==(const FileLock&) const = default;
  static auto fields(auto& self) {
    return std::tie(self.type, self.is_flock, self.owner, self.first, self.last, self.handle,
                    self.pid);
  }
};

// One machine's locks on a file after `lock` is set: its owner's others are cut back or merged.
[[nodiscard]] std::vector<FileLock> with_lock(const std::vector<FileLock>& locks, FileLock lock);

// flock and POSIX locks across machines. Each machine's locks on a file are one key in etcd, which
// goes with its lease. Deadlocks are not detected. Safe to call from many threads.
class Locks {
 public:
  static constexpr std::size_t kMostOnFile = 4096;  // For each machine.

  // Each takes one of the mount's threads.
  static constexpr std::size_t kMostWaiting = 100;

  explicit Locks(Session& session) : session_(session) {}

  // EAGAIN if another is in the way, unless it is to `wait`: then only an Interruption or the loss
  // of etcd ends that. ENOLCK past a limit.
  [[nodiscard]] Status set(std::uint64_t file, const FileLock& lock, bool wait);

  // Undoes `set`, given `own_locks` from before it. As in the kernel, a flock does not come back.
  [[nodiscard]] std::vector<FileLock> own_locks(std::uint64_t file) const;
  [[nodiscard]] Status take_back(std::uint64_t file, const FileLock& lock,
                                 const std::vector<FileLock>& before);

  // One that is in the way. If it is another machine's, its pid is zero.
  [[nodiscard]] Result<std::optional<FileLock>> test(std::uint64_t file, const FileLock& lock);

  // Removes this machine's locks that `is_doomed` picks. It takes no round trip if there are none.
  [[nodiscard]] Status drop(std::uint64_t file,
                            const std::function<bool(const FileLock&)>& is_doomed);

  // The files on which this machine has locks, or had when the session ended.
  [[nodiscard]] std::set<std::uint64_t> locked_files() const;

 private:
  using Edit = std::function<std::vector<FileLock>(std::vector<FileLock>)>;

  // False if `wanted` is given and meets an obstacle.
  [[nodiscard]] Result<bool> edit(std::uint64_t file, const Edit& edit, const FileLock* wanted);
  [[nodiscard]] Status give_up(std::uint64_t file, const Edit& edit);
  [[nodiscard]] Status await_way(std::uint64_t file, const FileLock& lock);
  [[nodiscard]] std::optional<FileLock> obstacle(const Board& board, std::uint64_t file,
                                                 const FileLock& lock) const;

  Session& session_;
  std::atomic<std::size_t> waiting_ = 0;
  std::set<std::uint64_t> files_;  // Those with locks. The board's lock guards it.
};

}  // namespace strewfs::cluster
