// What erasure/code.h promises, for every code.

#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstring>
#include <deque>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "base/bytes.h"
#include "erasure/code.h"
#include "tests/erasure/codes/sample_stripe.h"
#include "tests/support/catch.h"

namespace strewfs::test {
namespace {

constexpr int kWidestExhaustive = 13;

std::vector<CodeSpec> all_codes(int narrowest = 1, int widest = CodeSpec::kMostColumns) {
  std::vector<CodeSpec> specs;
  for (int n = narrowest; n <= widest; ++n) {
    specs.push_back(copies(n));
    for (int k = 1; k <= n; ++k) specs.push_back(rs(k, n - k));
    if (std::ranges::count(kXcodeWidths, n) > 0) specs.push_back(xcode(n));
  }
  return specs;
}

ColumnSet last_columns(CodeSpec spec) { return ((1ULL << spec.k) - 1) << spec.parity(); }

ColumnSet random_columns(CodeSpec spec, Random& random) {
  ColumnSet chosen;
  while (chosen.count() < static_cast<std::size_t>(spec.k)) chosen.set(random.below(spec.n));
  return chosen;
}

std::size_t awkward_size(Random& random) {
  return kAwkwardSizes[random.below(kAwkwardSizes.size())];
}

SampleStripe encoded_stripe(CodeSpec spec, std::size_t cell_size, Random& random) {
  const Code& code = Code::of(spec);
  return SampleStripe(spec.n, code.rows(), cell_size, random).encoded(code);
}

// Spoils the data of the columns not chosen and withholds their parity. True if rebuilding then
// restores all of it and changes nothing else.
bool rebuilds(CodeSpec spec, ColumnSet chosen, const Decoder& decoder, const SampleStripe& whole) {
  const Code& code = Code::of(spec);
  SampleStripe damaged = whole;
  std::vector<std::byte*> cells = damaged.pointers();
  for (int column = 0; column < spec.n; ++column) {
    if (chosen[column]) continue;
    for (int row = 0; row < code.rows(); ++row) {
      std::byte*& cell = cells[(column * code.rows()) + row];
      if (row < code.data_rows(column)) {
        std::memset(cell, ~whole.cell(column, row).back(), whole.cell_size());
      } else {
        cell = nullptr;
      }
    }
  }
  decoder.rebuild({.cells = cells, .cell_size = whole.cell_size()});
  return damaged == whole;
}

void require_rebuilds(CodeSpec spec, ColumnSet chosen, const SampleStripe& whole) {
  CAPTURE(spec.to_string(), chosen, whole.cell_size());
  REQUIRE(rebuilds(spec, chosen, *Code::of(spec).decoder(chosen), whole));
}

// A copy of some bytes that kills the process if it is written to, even with the same value.
class ReadOnlyCopy {
 public:
  explicit ReadOnlyCopy(std::string_view bytes)
      : size_(bytes.size()),
        memory_(mmap(nullptr, size_, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)) {
    REQUIRE(memory_ != MAP_FAILED);
    std::memcpy(memory_, bytes.data(), size_);
    REQUIRE(mprotect(memory_, size_, PROT_READ) == 0);
  }
  ReadOnlyCopy(const ReadOnlyCopy&) = delete;
  ReadOnlyCopy& operator=(const ReadOnlyCopy&) = delete;
  ~ReadOnlyCopy() { munmap(memory_, size_); }

  [[nodiscard]] std::byte* data() const { return static_cast<std::byte*>(memory_); }

 private:
  std::size_t size_;
  void* memory_;
};

TEST_CASE("every code has the shape that its kind promises") {
  for (const CodeSpec spec : all_codes()) {
    const Code& code = Code::of(spec);
    const bool is_xcode = spec.kind == CodeKind::xcode;
    std::vector<int> expected(spec.n, is_xcode ? spec.n - 2 : 0);
    if (!is_xcode) std::fill_n(expected.begin(), spec.k, 1);
    std::vector<int> data_rows(spec.n);
    for (int column = 0; column < spec.n; ++column) data_rows[column] = code.data_rows(column);

    CAPTURE(spec.to_string());
    REQUIRE(code.rows() == (is_xcode ? spec.n : 1));
    REQUIRE(data_rows == expected);
  }
}

TEST_CASE("every choice of k columns rebuilds the data, for every code up to 13 wide") {
  Random random;
  for (const CodeSpec spec : all_codes(1, kWidestExhaustive)) {
    for (unsigned long bits = 0; bits < 1UL << spec.n; ++bits) {
      if (std::popcount(bits) != spec.k) continue;
      require_rebuilds(spec, bits, encoded_stripe(spec, awkward_size(random), random));
    }
  }
}

TEST_CASE("wider codes rebuild from their last columns and from random ones") {
  Random random;
  for (const CodeSpec spec : all_codes(kWidestExhaustive + 1)) {
    const SampleStripe whole = encoded_stripe(spec, awkward_size(random), random);
    require_rebuilds(spec, last_columns(spec), whole);
    for (int round = 0; round < 8; ++round) {
      require_rebuilds(spec, random_columns(spec, random), whole);
    }
  }
}

TEST_CASE("every X-code survives the loss of every pair of columns") {
  Random random;
  for (const int n : kXcodeWidths) {
    const SampleStripe whole = encoded_stripe(xcode(n), 9, random);
    for (int first = 0; first < n; ++first) {
      for (int second = 0; second < first; ++second) {
        require_rebuilds(xcode(n), ColumnSet((1ULL << n) - 1).reset(first).reset(second), whole);
      }
    }
  }
}

TEST_CASE("cells longer than one call to ISA-L are rebuilt to their last byte") {
  Random random;
  for (const CodeSpec spec : {rs(3, 2), xcode(5), copies(2)}) {
    require_rebuilds(spec, last_columns(spec), encoded_stripe(spec, kMiB + 77, random));
  }
}

TEST_CASE("encoding and rebuilding work from read-only memory") {
  Random random;
  for (const CodeSpec spec : {xcode(3), xcode(7), rs(4, 2), rs(5, 7), rs(3, 0), copies(3)}) {
    const Code& code = Code::of(spec);
    const ColumnSet chosen = last_columns(spec);
    const SampleStripe whole = encoded_stripe(spec, kAwkwardSizes.back(), random);
    const std::string blank(whole.cell_size(), '\0');

    // Each operation reads from read-only copies, and must fill its blanked cells of `result`.
    SampleStripe result = whole;
    std::vector<std::byte*> for_encoding = result.pointers();
    std::vector<std::byte*> for_rebuilding = result.pointers();
    std::deque<ReadOnlyCopy> read_only;
    for (int column = 0; column < spec.n; ++column) {
      for (int row = 0; row < code.rows(); ++row) {
        const int cell = (column * code.rows()) + row;
        const bool is_data = row < code.data_rows(column);
        std::byte* const copy = read_only.emplace_back(whole.cell(column, row)).data();
        if (is_data) for_encoding[cell] = copy;
        if (chosen[column] || !is_data) for_rebuilding[cell] = copy;
        if (!chosen[column] || !is_data) result.set_cell(column, row, blank);
      }
    }
    code.encode({.cells = for_encoding, .cell_size = whole.cell_size()});
    code.decoder(chosen)->rebuild({.cells = for_rebuilding, .cell_size = whole.cell_size()});
    CAPTURE(spec.to_string());
    CHECK(result == whole);
  }
}

TEST_CASE("threads share one code and one decoder, for stripes of any size") {
  Random random;
  for (const CodeSpec spec : {xcode(7), rs(6, 3), copies(4)}) {
    const Code& code = Code::of(spec);
    const ColumnSet chosen = last_columns(spec);
    const std::unique_ptr<Decoder> decoder = code.decoder(chosen);
    std::atomic<int> failures = 0;
    std::array<std::jthread, 4> threads;
    for (std::jthread& thread : threads) {
      thread = std::jthread([&, own = Random(random.next())]() mutable {
        for (int round = 0; round < 100; ++round) {
          const SampleStripe whole = encoded_stripe(spec, awkward_size(own), own);
          if (&Code::of(spec) != &code || !rebuilds(spec, chosen, *decoder, whole)) ++failures;
        }
      });
    }
    for (std::jthread& thread : threads) thread.join();
    CAPTURE(spec.to_string());
    CHECK(failures == 0);
  }
}

}  // namespace
}  // namespace strewfs::test
