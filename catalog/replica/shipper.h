#pragma once

#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>

#include "catalog/catalog.h"
#include "catalog/replica/unshipped.h"
#include "catalog/replica/writer.h"

namespace strewfs::replica {

// The log of a volume with one writer: a thread that ships the outbox to the replicas as records.
// Commits that pile up while one record is on its way share the next.
class Shipper final : public Writer {
 public:
  struct Start {
    Epoch epoch;  // Claimed.
    Head head;    // Adopted, and what the catalog's outbox follows.
    Membership wanted;
    bool reforming = false;    // The head's quorum is lost for good.
    bool needs_base = false;   // The backends are known to lack records up to the head.
    bool keeps_claim = false;  // For the cluster that goes on from it.
  };

  // Stores the epoch's first record, and moves to the wanted membership once its replicas have all
  // that recovery needs. Fault::unreachable or Fault::no_space if the backends do not let it.
  [[nodiscard]] static Result<std::unique_ptr<Shipper>> start(Catalog& catalog, Fleet& fleet,
                                                              const Key& volume_key,
                                                              const Start& start,
                                                              const Archivist::Settings& settings);

  // Abandons what is under way, and leaves the claim open.
  ~Shipper() override;

  [[nodiscard]] std::uint64_t epoch() const override { return epoch_.number; }
  void committed(const Addition& addition) override;
  [[nodiscard]] Status await(std::uint64_t commit, Duration patience) override;
  [[nodiscard]] std::optional<Error> fenced() const override;
  [[nodiscard]] Backlog backlog() const override;
  [[nodiscard]] Head head() const override;
  [[nodiscard]] Archivist::State archive_state() const override { return archivist_->state(); }
  [[nodiscard]] Status amend(const Amendment& amendment, const std::stop_token& stop) override;
  void renew_base(const Error& why) override { archivist_->renew_base(why); }
  void request_snapshot() override { archivist_->request_snapshot(); }
  [[nodiscard]] Result<std::set<std::uint64_t>> other_sessions() override { return {}; }
  bool await_fence(const std::stop_token& stop) override;

  // If nothing is left unshipped it releases the claim, so that any machine may mount.
  void close() override;

 private:
  // The catalog as of one commit, waiting for the record that ends there.
  struct Boundary {
    sql::Connection reading;
    std::uint64_t commit = 0;
    Instant since;
  };

  Shipper(Catalog& catalog, Fleet& fleet, const Key& volume_key, const Start& start,
          sql::Connection reading);

  [[nodiscard]] Status open_epoch(const Start& start, bool& needs_base);
  [[nodiscard]] Status change_membership(const Start& start, bool& needs_base);
  [[nodiscard]] Result<Audit> catch_up(const Membership& wanted, bool read_copies);
  [[nodiscard]] bool prepare_amendment();
  [[nodiscard]] Status finish_change();
  [[nodiscard]] Status store(bool reforming = false);
  [[nodiscard]] Status step(bool look);
  [[nodiscard]] Status mark_boundary();
  [[nodiscard]] std::optional<Error> reason_to_stop() const;
  [[nodiscard]] bool is_quorum_vetted() const;
  void run();
  void wake();

  Catalog& catalog_;
  Fleet& fleet_;
  const Key key_;
  const Epoch epoch_;
  const bool keeps_claim_;
  std::stop_source stop_;

  // Only the thread touches these.
  sql::Connection reading_;
  Appender appender_;
  std::uint64_t prepared_ = 0;  // The last commit in the last record that was prepared.
  std::optional<Boundary> boundary_;

  mutable std::mutex mutex_;
  std::condition_variable_any wanted_;
  std::condition_variable_any stepped_;
  std::condition_variable_any fence_came_;
  bool woken_ = true;
  bool is_stepping_ = false;
  std::uint64_t steps_ = 0;
  Head head_;
  std::uint64_t stored_ = 0;  // The last commit on a quorum.
  std::uint64_t looks_wanted_ = 0;
  std::uint64_t looks_done_ = 0;
  Unshipped unshipped_;
  std::optional<Error> stalled_;
  std::optional<Error> fenced_;
  std::optional<Amendment> amendment_;
  std::optional<Error> refusal_;  // Of the last one.

  std::unique_ptr<Archivist> archivist_;
  std::thread thread_;
};

}  // namespace strewfs::replica
