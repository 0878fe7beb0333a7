#pragma once

#include <memory>
#include <optional>

#include "backends/backend.h"
#include "catalog/replica/objects.h"

namespace strewfs::replica {

// Stores one record on one backend, with the checks around it. It owns all that it touches.
//
// The backend may have been rolled back, and then the record would follow a gap. This machine may
// have been rolled back, as when a VM is reverted, and then it would overwrite a stored record.
// Neither shows in any clock, so both are checked before every put. That leaves no window: a VM
// that is reverted to a moment after the check has already sealed the record, and stores the same
// bytes again.
struct RecordPut {
  struct Outcome {
    bool is_rolled_back = false;  // It lacks the witness. The record was not stored.
    bool is_taken = false;        // It has another record at this position, which stays.
    std::optional<Claim> rival;
  };

  Key key;
  Position position;
  std::shared_ptr<const std::string> sealed;  // Without it, there are only the checks.
  std::string witness;                        // An object that the backend should have, or empty.
  bool may_be_there = false;                  // As for Appender::prepare.

  [[nodiscard]] Result<Outcome> operator()(Backend& backend, const std::stop_token& stop) const;
};

}  // namespace strewfs::replica
