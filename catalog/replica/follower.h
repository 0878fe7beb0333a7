#pragma once

#include <condition_variable>
#include <mutex>
#include <optional>
#include <thread>

#include "catalog/catalog.h"
#include "catalog/replica/ancestry.h"
#include "catalog/replica/restore.h"

namespace strewfs::replica {

// Keeps a read-only catalog in step with the log. It only reads from the backends.
// Safe to call from many threads.
class Follower {
 public:
  struct State {
    Head head;
    std::optional<Error> problem;  // Why the catalog may be stale.
  };

  // `head` is where the catalog stands. If the log turns away from that, a new catalog is built at
  // `spare_path` and takes its place; but never for a history that lacks the `acknowledged` record.
  Follower(Catalog& catalog, Fleet& fleet, Key volume_key, Head head, const RecordId& acknowledged,
           Tables tables, Disk& disk, std::string spare_path);

  [[nodiscard]] State state() const;

  // Looks for new records now, waiting a few seconds at most. True if there were any lately.
  [[nodiscard]] bool catch_up();

 private:
  void run(const std::stop_token& stop);
  [[nodiscard]] Status poll(const std::stop_token& stop);
  [[nodiscard]] Result<bool> has_next_record(const std::vector<Member*>& members,
                                             const std::stop_token& stop);
  [[nodiscard]] Status move_to(Chain& chain);

  Catalog& catalog_;
  Fleet& fleet_;
  const Key key_;
  const Tables tables_;
  Disk& disk_;
  const std::string spare_path_;
  // Only the thread touches these.
  RecordId acknowledged_;
  std::size_t polls_ = 0;

  mutable std::mutex mutex_;
  std::condition_variable_any changed_;
  State state_;
  Instant advanced_;
  Instant polled_;  // When the last poll began.
  bool hurry_ = false;

  std::jthread thread_;
};

}  // namespace strewfs::replica
