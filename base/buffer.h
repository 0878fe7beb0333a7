#pragma once

#include <cstddef>

#include "base/bytes.h"

namespace strewfs {

// Uninitialised memory with one owner. Large buffers are page-aligned, for O_DIRECT, and come from
// a bounded pool, because touching fresh pages costs more than encrypting them.
class Buffer {
 public:
  static constexpr std::size_t kAlignment = 4096;
  static constexpr std::size_t kAlignedFrom = 64 * kKiB;

  Buffer() = default;
  explicit Buffer(std::size_t size);
  Buffer(Buffer&& other) noexcept;
  Buffer& operator=(Buffer&& other) noexcept;
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;
  ~Buffer();

  [[nodiscard]] std::byte* data() { return view_.data(); }
  [[nodiscard]] std::size_t size() const { return view_.size(); }
  [[nodiscard]] MutableBytes bytes() { return view_; }
  [[nodiscard]] Bytes bytes() const { return view_; }

  // Shows only this part from now on, without copying.
  void narrow(std::size_t offset, std::size_t size);

 private:
  MutableBytes block_;
  MutableBytes view_;
};

}  // namespace strewfs
