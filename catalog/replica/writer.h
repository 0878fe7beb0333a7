#pragma once

#include <set>
#include <stop_token>

#include "catalog/log.h"
#include "catalog/replica/appender.h"
#include "catalog/replica/archivist.h"

namespace strewfs::replica {

// A log as its volume and the keeper see it, whether one machine writes it or several.
// Safe to call from many threads.
class Writer : public Log {
 public:
  // The last record that is stored.
  [[nodiscard]] virtual Head head() const = 0;
  [[nodiscard]] virtual Archivist::State archive_state() const = 0;

  // Returns once a stored record has made the amendment. New replicas should have been caught up,
  // as nothing is shipped while they get what they lack. After a failure it may still be made.
  [[nodiscard]] virtual Status amend(const Amendment& amendment, const std::stop_token& stop) = 0;

  // Says that the backends have lost something that recovery needs.
  virtual void renew_base(const Error& why) = 0;

  // Has a snapshot stored soon, so that the records before it can be deleted.
  virtual void request_snapshot() = 0;

  // The sessions of the other machines that may be writing. On return the catalog has every change
  // of those that have ended.
  [[nodiscard]] virtual Result<std::set<std::uint64_t>> other_sessions() = 0;

  // Waits until it is fenced; false if `stop` comes first.
  virtual bool await_fence(const std::stop_token& stop) = 0;

  // Finishes what can be finished in a few seconds. Nothing may be committed afterwards.
  virtual void close() = 0;
};

}  // namespace strewfs::replica
