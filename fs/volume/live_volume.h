#pragma once

#include <condition_variable>

#include "fs/volume/volume.h"

namespace strewfs {

// The volume behind a mount. When a machine has lost its lease in a cluster, this rescues what was
// unsynced and opens the volume anew, while the kernel keeps its inodes.
// Safe to call from many threads.
class LiveVolume {
 public:
  explicit LiveVolume(std::unique_ptr<Volume> volume);

  // Waits for a rejoin, until io_timeout after the lease was lost. Keep the result only as long as
  // one call takes, as the next rejoin waits for it.
  [[nodiscard]] Result<std::shared_ptr<Volume>> get() { return get(io_timeout_); }
  [[nodiscard]] Result<std::shared_ptr<Volume>> get(Duration patience);

  [[nodiscard]] Continuity& continuity() const { return *continuity_; }
  [[nodiscard]] bool is_clustered() const { return is_clustered_; }

  // As Volume::close.
  [[nodiscard]] Status close();

 private:
  void run(const std::stop_token& stop);

  // False if `stop` comes first.
  bool rejoin(std::shared_ptr<Volume> lapsed, const std::stop_token& stop);

  const std::shared_ptr<Continuity> continuity_;
  const bool is_clustered_;
  const Duration io_timeout_;

  std::mutex mutex_;
  std::condition_variable rejoined_;
  std::shared_ptr<Volume> volume_;  // Null during a rejoin.
  std::optional<Instant> lapsed_;
  std::string trouble_;  // Why the last try at rejoining failed.

  std::jthread thread_;
};

}  // namespace strewfs
