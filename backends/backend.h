#pragma once

#include <cstdint>
#include <optional>
#include <stop_token>
#include <string>
#include <vector>

#include "base/buffer.h"
#include "base/disk.h"
#include "base/error.h"

namespace strewfs {

// The Error::code of a Fault::unreachable that may concern one object alone: the server kept
// answering with an error.
inline constexpr int kStayedBusy = 1;

// One place that keeps immutable objects. Names are relative paths of letters, digits, '-' and '/'.
// Safe to call from many threads. A call gives up soon after `stop` is requested, where the storage
// lets it; Member keeps callers from waiting on one that cannot. One that takes long calls
// Heartbeat::note_progress as bytes move.
class Backend {
 public:
  virtual ~Backend() = default;

  // Whether a call costs a round trip, so that it is worth saving one.
  [[nodiscard]] virtual bool is_remote() const { return false; }

  // Whether a put that fails can spoil a whole object of that name.
  [[nodiscard]] virtual bool writes_in_place() const { return false; }

  // Makes the place itself if it is missing. No other call does, so that nothing is written into
  // the mount point of an unplugged disk.
  [[nodiscard]] virtual Status create(std::stop_token stop) = 0;

  // Success means that the whole object is durable. After a failure, all or part of it may exist.
  // A name is never used again for other bytes, so a put that has failed may be repeated.
  [[nodiscard]] virtual Status put(const std::string& name, Bytes bytes, std::stop_token stop) = 0;

  // Fewer than `length` bytes only where the object ends. They are unverified.
  // Fault::not_found: the backend answered and lacks the object.
  [[nodiscard]] virtual Result<Buffer> get(const std::string& name, std::uint64_t offset,
                                           std::uint64_t length, std::stop_token stop) = 0;

  // The first bytes of an object that may well be missing, or nothing if it is. Unlike
  // Fault::not_found from a member, that is no proof, since the marker is not read again.
  [[nodiscard]] virtual Result<std::optional<Buffer>> peek(const std::string& name,
                                                           std::uint64_t length,
                                                           std::stop_token stop) {
    Result<Buffer> bytes = get(name, 0, length, stop);
    if (!bytes && bytes.error().fault == Fault::not_found) return std::nullopt;
    return TRY(std::move(bytes));
  }

  // Removing an object that is already gone succeeds.
  [[nodiscard]] virtual Status remove(const std::string& name, std::stop_token stop) = 0;

  // What lies directly in `folder`, without that prefix and in no order.
  // A folder that was never written to is empty.
  [[nodiscard]] virtual Result<std::vector<Listed>> list(const std::string& folder,
                                                         std::stop_token stop) = 0;

  // A put, and a listing that begins once the object is visible. A driver whose put ends with a
  // check may run the two side by side. It is for records, so a member that is full spends its
  // reserve on it.
  [[nodiscard]] virtual Result<std::vector<Listed>> put_then_list(const std::string& name,
                                                                  Bytes bytes,
                                                                  const std::string& folder,
                                                                  std::stop_token stop) {
    TRY(put(name, bytes, stop));
    return list(folder, stop);
  }

  // Nothing if the storage does not say. Its `device` is zero where that cannot be told.
  [[nodiscard]] virtual Result<std::optional<DiskSpace>> space(std::stop_token stop) = 0;
};

}  // namespace strewfs
