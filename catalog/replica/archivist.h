#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <optional>
#include <thread>

#include "base/heartbeat.h"
#include "catalog/catalog.h"
#include "catalog/replica/audit.h"

namespace strewfs::replica {

// The writer's slow work, on a thread that nothing waits for: it stores snapshots, vets
// backends that come back, and brings replicas that missed records up to date. Safe to call from
// many threads.
class Archivist {
 public:
  struct Settings {
    Duration keep_history{};
    // A snapshot is due when replaying the log costs this much, and more than loading the last one.
    std::uint64_t snapshot_after = 32 * kMiB;
  };

  struct State {
    std::optional<std::uint64_t> snapshot;  // Its record.
    BackendSet behind;
    // The backends lack something that recovery needs, so nothing is safe until the next snapshot.
    bool needs_base = false;
    bool is_snapshot_requested = false;
    // Why the writer must stop for good: its catalog or the backends are not what they were.
    std::optional<Error> fatal;
    std::optional<Error> failure;  // Of the last snapshot.
    Instant moved;                 // When a snapshot last stored a part.
  };

  // `changed` is called, with no lock held, when the state may have.
  Archivist(Catalog& catalog, Fleet& fleet, Key volume_key, Settings settings, Head head,
            bool needs_base, std::function<void()> changed);

  void stored(const Head& head, const BackendSet& missed);

  // Says that the backends have lost something that recovery needs.
  void renew_base(const Error& why);

  // Asks for a snapshot before it is due. That one may take up the backends' headroom.
  void request_snapshot();

  [[nodiscard]] bool wants_snapshot() const;

  // `reading` is in a read transaction that shows the catalog as of `head`.
  void take_snapshot(sql::Connection reading, Head head);

  [[nodiscard]] State state() const;

  // Waits up to `patience` for work that is under way or due.
  void finish(Duration patience);

 private:
  struct Job {
    sql::Connection reading;
    Head head;
  };

  void run(const std::stop_token& stop);
  void run_job(std::unique_lock<std::mutex>& lock, const std::stop_token& stop);
  [[nodiscard]] Result<Snapshot> snapshot(Job& job, const std::stop_token& stop);
  [[nodiscard]] Status check_may_renew_base(Archive& archive, const Head& head);
  [[nodiscard]] Failure stop_writer(Error why);
  void catch_up(std::unique_lock<std::mutex>& lock, const std::stop_token& stop);
  [[nodiscard]] bool catch_up_is_due();
  void note_loss(const Error& why);

  Catalog& catalog_;
  Fleet& fleet_;
  const Key key_;
  const Settings settings_;
  const std::function<void()> changed_;

  mutable std::mutex mutex_;
  std::condition_variable_any wake_;
  Head head_;
  State state_;
  BackendSet missed_;  // Since the running audit began.
  bool audited_ = false;
  bool busy_ = false;
  std::optional<Snapshot> newest_;
  std::optional<Job> job_;
  Instant next_audit_;
  Instant next_snapshot_;
  Instant next_vetting_;
  Duration audit_delay_{};
  Duration snapshot_delay_{};
  Duration vetting_delay_{};

  Heartbeat snapshot_heart_;

  std::jthread thread_;
};

}  // namespace strewfs::replica
