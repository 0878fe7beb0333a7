#include "erasure/codes/xor.h"

#include <array>
#include <cstdint>
#include <cstring>
#include <vector>

namespace strewfs {
namespace {

using Sources = std::span<const std::byte* const>;

// The compiler turns these into the registers of whichever function they are inlined into, so one
// loop serves every instruction set.
using Vector128 [[gnu::vector_size(16)]] = std::uint64_t;
using Vector256 [[gnu::vector_size(32)]] = std::uint64_t;
using Vector512 [[gnu::vector_size(64)]] = std::uint64_t;

// Does whole blocks of `kWords` words from `at` on, and returns where it stopped. The sums stay in
// registers across all sources, so the target is written once and never read.
template <typename Word, std::size_t kWords>
[[gnu::always_inline]] inline std::size_t combine_blocks(std::byte* target, Sources sources,
                                                         std::size_t at, std::size_t size) {
  constexpr std::size_t kBlock = kWords * sizeof(Word);
  for (; size - at >= kBlock; at += kBlock) {
    std::array<Word, kWords> sums{};
    for (const std::byte* source : sources) {
#pragma GCC unroll 8
      for (std::size_t index = 0; index < kWords; ++index) {
        Word word;
        std::memcpy(&word, source + at + (index * sizeof word), sizeof word);
        sums[index] ^= word;
      }
    }
#pragma GCC unroll 8
    for (std::size_t index = 0; index < kWords; ++index) {
      const Word word = sums[index];
      std::memcpy(target + at + (index * sizeof word), &word, sizeof word);
    }
  }
  return at;
}

template <typename Vector>
[[gnu::always_inline]] inline void combine(std::byte* target, Sources sources, std::size_t size) {
  if (sources.size() == 1) {
    std::memcpy(target, sources.front(), size);
    return;
  }
  // Eight vectors at a visit keep up with memory even when 29 sources take turns.
  std::size_t at = combine_blocks<Vector, 8>(target, sources, 0, size);
  at = combine_blocks<Vector, 1>(target, sources, at, size);
  at = combine_blocks<std::uint64_t, 1>(target, sources, at, size);
  combine_blocks<std::byte, 1>(target, sources, at, size);
}

void combine_portable(std::byte* target, Sources sources, std::size_t size) {
  combine<Vector128>(target, sources, size);
}

#ifdef __x86_64__
[[gnu::target("avx2")]] void combine_avx2(std::byte* target, Sources sources, std::size_t size) {
  combine<Vector256>(target, sources, size);
}

[[gnu::target("avx512f")]] void combine_avx512(std::byte* target, Sources sources,
                                               std::size_t size) {
  combine<Vector512>(target, sources, size);
}
#endif

std::vector<XorKernel> detect_kernels() {
  std::vector<XorKernel> kernels;
#ifdef __x86_64__
  __builtin_cpu_init();
  if (__builtin_cpu_supports("avx512f")) kernels.push_back({"avx512", combine_avx512});
  if (__builtin_cpu_supports("avx2")) kernels.push_back({"avx2", combine_avx2});
#endif
  kernels.push_back({"portable", combine_portable});
  return kernels;
}

}  // namespace

std::span<const XorKernel> xor_kernels() {
  static const std::vector<XorKernel> kernels = detect_kernels();
  return kernels;
}

}  // namespace strewfs
