#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "backends/http/message.h"

namespace strewfs::http {

// The value of the Range header. An empty range asks for a byte, to learn if the object exists.
std::string range_header(Range range);

// Picks the bytes that were asked for out of a body, which may be that range, a wider one or the
// whole object.
class RangeReader {
 public:
  // Whether `response` speaks of the object's bytes, as opposed to refusing them.
  static bool applies_to(const Response& response);

  // Fails unless the headers promise all that the object has of `wanted`.
  static Result<RangeReader> begin(Range wanted, const Response& response);

  // The next part of the body.
  void take(Bytes bytes);

  // Whether the rest of the body is of no use.
  [[nodiscard]] bool is_full() const { return filled_ == size_; }

  // Once it is full or the body has ended. Fails if that may have been too early.
  [[nodiscard]] Result<Buffer> finish();

 private:
  RangeReader() = default;

  std::uint64_t to_skip_ = 0;
  std::uint64_t size_ = 0;
  bool may_end_sooner_ = false;
  Buffer buffer_;
  std::uint64_t filled_ = 0;
};

}  // namespace strewfs::http
