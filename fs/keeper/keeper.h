#pragma once

#include <condition_variable>
#include <memory>
#include <set>
#include <thread>

#include "catalog/replica/writer.h"
#include "fs/keeper/expiry_clock.h"
#include "fs/keeper/observer.h"
#include "fs/store/store.h"

namespace strewfs {

// The background thread that holds every file at its target. Each round observes, compares and
// acts: the catalog's replicas, then repairs and other moves, then collecting, compacting and
// scrubbing. Safe to call from many threads.
class Keeper {
 public:
  enum class Job : std::uint8_t {
    heal,   // All that it would do in time, with whatever does not answer counted as lost.
    drain,  // The same, but with its usual patience for outages.
    scrub,  // Verifies every byte, and then as `drain`.
  };

  struct Needs {
    Disk& disk;
    std::string state_dir;
    std::string logbook_path;
    std::string clock_path;
    Catalog& catalog;
    Fleet& fleet;
    Store& store;
    replica::Writer& log;
    Key key;
    bool after_crash = false;
    Timestamp last_in_use;  // As far as the log tells.
  };

  struct Report {
    std::string activity;            // Empty when it rests.
    std::string problem;             // Why some work cannot be done.
    std::uint64_t queued_bytes = 0;  // Of packs that are yet to be moved, or verified by a job.
    std::optional<double> seconds_left;
    std::uint64_t moved_packs = 0;  // These count from the mount.
    std::uint64_t moved_bytes = 0;
    std::uint64_t compacted_packs = 0;
    std::uint64_t verified_bytes = 0;
    std::uint64_t scrubbed_bytes = 0;
    std::uint64_t damaged_fragments = 0;
  };

  struct Watch {
    BackendLog log;
    bool draining = false;
  };

  // "ok", "degraded" or "unreadable", and why; for alerts.
  using Health = std::function<std::pair<std::string, std::string>()>;

  // What it is given must outlive it.
  [[nodiscard]] static Result<std::unique_ptr<Keeper>> start(Needs needs, KeeperSettings settings);
  Keeper(const Keeper&) = delete;
  Keeper& operator=(const Keeper&) = delete;
  ~Keeper();

  // Abandons what is under way, which loses nothing, and ends the jobs that wait.
  void stop();

  void watch_health(Health health);
  void reconfigure(KeeperSettings settings);

  // Returns when it is done. It fails with the first thing that could not be done.
  [[nodiscard]] Status run(Job job);

  // Frees now all that `waivers` allow, and fails as `run` does.
  [[nodiscard]] Status reclaim(const Waivers& waivers);

  // A draining backend gets nothing new, and is emptied. That lasts across mounts. It is refused if
  // the others could not honour `survive`.
  [[nodiscard]] Result<BackendId> set_draining(const std::string& name, bool draining);

  // Reads from the catalog which backends are draining.
  [[nodiscard]] Status recall_draining();

  // For a backend whose disk is new.
  void forget_history(const std::string& name);

  // Waits while it frees space for a writer, for up to io_timeout. True if nothing is held up any
  // more, and `bytes` fit. It frees none if it only works when it is told to.
  bool make_room(std::uint64_t bytes);

  [[nodiscard]] KeeperSettings settings() const;

  // For how much longer history is not expired, after a jump of the clock or a long pause.
  [[nodiscard]] Duration expiry_delay() { return clock_.delay_for(settings().keep_history); }

  [[nodiscard]] Report report() const;
  [[nodiscard]] Watch watch_of(const Member& member) const;

 private:
  class Rounds;

  Keeper(Needs needs, KeeperSettings settings);

  [[nodiscard]] Status await_job(std::function<Status(Rounds&)> job);
  void note_damage(PackId pack, const RandomId& fragment);
  void wake(bool reconsider);
  void work(Rounds& rounds);
  void alert_on_health();

  const Needs needs_;
  Logbook logbook_;
  ExpiryClock clock_;
  Alerts alerts_;
  std::stop_source stop_;
  std::timed_mutex job_mutex_;  // One job at a time.

  mutable std::mutex mutex_;
  std::condition_variable_any changed_;
  KeeperSettings settings_;
  Health health_;
  std::string last_health_ = "ok";
  std::set<std::string> draining_;
  std::set<std::pair<PackId, RandomId>> damage_;  // That reads have found.
  bool woken_ = false;
  bool reconsider_ = false;
  std::uint64_t pleas_ = 0;  // How often writers have asked for room.
  std::uint64_t pleas_answered_ = 0;
  std::uint64_t wanted_bytes_ = 0;
  std::function<Status(Rounds&)> job_;
  Status job_outcome_;
  Report report_;

  std::optional<Observer> observer_;
  std::thread thread_;
};

}  // namespace strewfs
