#pragma once

#include "catalog/catalog.h"
#include "catalog/cluster/archiver.h"
#include "catalog/replica/unshipped.h"
#include "catalog/replica/writer.h"

namespace strewfs::cluster {

// The log of a volume that several machines write. One thread applies every record to the catalog
// in etcd's order, and posts this machine's commits after the last.
//
// Those commits are in the catalog before they have their place. That gives the same rows on every
// machine because leases keep any two from changing one row meanwhile. A commit stays in the outbox
// until its record is on the backends. Destroying the log ends the session.
class SharedLog final : public replica::Writer {
 public:
  // Told the inodes that other machines have changed, before anyone who waits for that goes on.
  using Listener = std::function<void(const std::vector<InodeId>&)>;

  struct Start {
    std::uint64_t session = 0;
    Head head;  // Where the catalog stands. Its outbox is empty.
    replica::Archivist::Settings history;
    Listener listener;
  };

  [[nodiscard]] static Result<std::unique_ptr<SharedLog>> start(Session& session,
                                                                Archiver& archiver,
                                                                Catalog& catalog, Fleet& fleet,
                                                                Start start);
  ~SharedLog() override;

  [[nodiscard]] std::uint64_t epoch() const override { return kSessionEpoch | start_.session; }
  void committed(const Addition& addition) override;

  // It also waits for the records of other machines that the catalog has.
  [[nodiscard]] Status await(std::uint64_t commit, Duration patience) override;
  [[nodiscard]] std::optional<Error> fenced() const override;
  [[nodiscard]] Backlog backlog() const override;
  [[nodiscard]] Head head() const override { return archiver_.head(); }
  [[nodiscard]] replica::Archivist::State archive_state() const override;
  [[nodiscard]] Status amend(const replica::Amendment& amendment,
                             const std::stop_token& stop) override;
  void renew_base(const Error& why) override { archivist_->renew_base(why); }
  void request_snapshot() override { archivist_->request_snapshot(); }
  [[nodiscard]] Result<std::set<std::uint64_t>> other_sessions() override;
  bool await_fence(const std::stop_token& stop) override;
  void close() override;

  // The last record that the catalog has, and the last commit that is in one. The session is woken
  // when they change.
  [[nodiscard]] std::uint64_t applied() const { return applied_; }
  [[nodiscard]] std::uint64_t ordered() const { return ordered_; }

  // Returns once the catalog has every record that the board shows.
  [[nodiscard]] Status catch_up(Instant deadline);

  // Looks for new records now, waiting a few seconds at most. True if there were any lately.
  [[nodiscard]] bool look_for_news();

  // Takes the commits that are on the backends out of the outbox, as the thread does in time.
  [[nodiscard]] Status retire_commits();

 private:
  // The catalog as of one record, waiting for that to be stored.
  struct Boundary {
    sql::Connection reading;
    Head head;
    Instant since;
  };

  SharedLog(Session& session, Archiver& archiver, Catalog& catalog, Fleet& fleet, Start start,
            sql::Connection reading);

  void run();
  [[nodiscard]] Status step();
  [[nodiscard]] Status apply_news();
  [[nodiscard]] Status apply_archived();
  [[nodiscard]] Status apply(const std::vector<Opened>& records);
  [[nodiscard]] Status try_post(const Shipment& shipment, const replica::Amendment& amendment);
  [[nodiscard]] std::optional<replica::Amendment> unmade_amendment();
  [[nodiscard]] Status tend_snapshot();

  Session& session_;
  Archiver& archiver_;
  Catalog& catalog_;
  Fleet& fleet_;
  const Start start_;
  std::atomic<std::uint64_t> applied_;
  std::atomic<Instant> advanced_{};
  std::atomic<std::uint64_t> ordered_ = 0;
  std::atomic<std::uint64_t> last_own_record_ = 0;
  std::atomic<std::uint64_t> retired_ = 0;  // The last record whose commits have left the outbox.

  // Only the thread touches these.
  sql::Connection reading_;
  Head head_;  // The last that is applied.
  int lost_races_ = 0;
  std::optional<Boundary> boundary_;

  mutable std::mutex mutex_;
  replica::Unshipped unshipped_;
  std::optional<Error> stalled_;
  std::optional<replica::Amendment> amendment_;
  std::optional<Error> refusal_;  // Of the last one.

  std::unique_ptr<replica::Archivist> archivist_;
  std::thread thread_;
};

}  // namespace strewfs::cluster
