#pragma once

#include <cstddef>
#include <span>
#include <string_view>

namespace strewfs {

// One way to XOR runs of bytes. All give the same result.
struct XorKernel {
  std::string_view name;

  // Sets `size` bytes at `target` to the XOR of as many at each source. Any size and alignment will
  // do. Requires at least one source, and none that overlaps the target.
  void (*combine)(std::byte* target, std::span<const std::byte* const> sources, std::size_t size);
};

// The kernels that this CPU can run, fastest first. The last one runs anywhere.
std::span<const XorKernel> xor_kernels();

}  // namespace strewfs
