#pragma once

#include "catalog/cluster/posted_log.h"

namespace strewfs::cluster {

// The thread that copies records from etcd to the backends, each only when the one before is
// stored. Every machine copies its own, and those that another has left lying. Destroying it ends
// the session. Safe to call from many threads.
class Archiver {
 public:
  // `head` is stored, and is what etcd's log goes on from.
  Archiver(Session& session, Fleet& fleet, const Head& head);
  Archiver(const Archiver&) = delete;
  Archiver& operator=(const Archiver&) = delete;
  ~Archiver();

  // The last record that is stored. The session is woken when that changes.
  [[nodiscard]] Head head() const;
  [[nodiscard]] std::uint64_t sequence() const { return sequence_; }

  // Why the next one is not.
  [[nodiscard]] std::optional<Error> stalled() const;

  [[nodiscard]] Status await(std::uint64_t sequence, Instant deadline);

  // The replicas that have missed a record since the last call.
  [[nodiscard]] BackendSet take_missed();

 private:
  void run();

  // True if it has stored a record.
  [[nodiscard]] Result<bool> step();
  [[nodiscard]] bool is_our_turn(LeaseId author) const;
  void show();

  Session& session_;

  // Only the thread touches these.
  replica::Appender appender_;
  std::optional<Instant> waiting_since_;  // For the next record to be stored.

  mutable std::mutex mutex_;
  Head head_;
  std::atomic<std::uint64_t> sequence_;
  std::optional<Error> stalled_;
  BackendSet missed_;

  std::thread thread_;
};

}  // namespace strewfs::cluster
