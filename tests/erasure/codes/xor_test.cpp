#include "erasure/codes/xor.h"

#include <string>
#include <vector>

#include "tests/erasure/codes/sample_stripe.h"
#include "tests/support/catch.h"

namespace strewfs::test {
namespace {

// Combines `count` random cells into one more, and compares all memory with a plain loop's result.
bool combines_right(XorKernel kernel, int count, std::size_t size, Random& random) {
  SampleStripe actual(count + 1, 1, size, random);
  SampleStripe expected = actual;
  std::string sum(size, '\0');
  for (int source = 0; source < count; ++source) {
    const std::string_view cell = actual.cell(source, 0);
    for (std::size_t at = 0; at < size; ++at) sum[at] ^= cell[at];
  }
  expected.set_cell(count, 0, sum);

  const std::vector<std::byte*> cells = actual.pointers();
  kernel.combine(cells.back(), std::span(cells).first(count), size);
  return actual == expected;
}

TEST_CASE("each XOR kernel is right at every size up to two of the widest blocks and a tail") {
  Random random;
  for (const XorKernel kernel : xor_kernels()) {
    for (std::size_t size = 0; size <= 1100; ++size) {
      CAPTURE(std::string(kernel.name), size);
      REQUIRE(combines_right(kernel, 3, size, random));
    }
  }
}

TEST_CASE("each XOR kernel is right for any number of sources") {
  Random random;
  for (const XorKernel kernel : xor_kernels()) {
    for (int count = 1; count <= CodeSpec::kMostColumns; ++count) {
      CAPTURE(std::string(kernel.name), count);
      REQUIRE(combines_right(kernel, count, kAwkwardSizes.back(), random));
    }
  }
}

TEST_CASE("the XOR kernels on offer are those the CPU can run, widest first") {
  std::vector<std::string> expected;
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx512f")) expected.emplace_back("avx512");
  if (__builtin_cpu_supports("avx2")) expected.emplace_back("avx2");
#endif
  expected.emplace_back("portable");

  std::vector<std::string> offered;
  for (const XorKernel kernel : xor_kernels()) offered.emplace_back(kernel.name);
  CHECK(offered == expected);
}

}  // namespace
}  // namespace strewfs::test
