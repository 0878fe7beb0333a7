// Parity is stored, so these tests pin it: a failure means that existing volumes would not decode.

#include <array>
#include <string>

#include "base/bytes.h"
#include "base/text.h"
#include "erasure/codes/xcode.h"
#include "tests/erasure/codes/sample_stripe.h"
#include "tests/support/catch.h"

namespace strewfs::test {
namespace {

SampleStripe with_plain_xcode_parity(SampleStripe stripe, int n) {
  for (int i = 0; i < n; ++i) {
    std::string first(stripe.cell_size(), '\0');
    std::string second = first;
    for (int r = 0; r <= n - 3; ++r) {
      const std::string_view right = stripe.cell((i + r + 2) % n, r);
      const std::string_view left = stripe.cell((i - r - 2 + n) % n, r);
      for (std::size_t at = 0; at < first.size(); ++at) {
        first[at] ^= right[at];
        second[at] ^= left[at];
      }
    }
    stripe.set_cell(i, n - 2, first);
    stripe.set_cell(i, n - 1, second);
  }
  return stripe;
}

// GF(2^8) modulo 0x11d, by logarithms to base 2.
class Field {
 public:
  Field() {
    int power = 1;
    for (int exponent = 0; exponent < kOrder; ++exponent) {
      powers_[exponent] = power;
      logarithms_[power] = exponent;
      power = (power << 1) ^ (power >= 0x80 ? 0x11d : 0);
    }
  }

  [[nodiscard]] int divide(unsigned char dividend, int divisor) const {
    if (dividend == 0) return 0;
    return powers_[(logarithms_[dividend] - logarithms_[divisor] + kOrder) % kOrder];
  }

 private:
  static constexpr int kOrder = 255;
  std::array<int, kOrder> powers_{};
  std::array<int, kOrder + 1> logarithms_{};
};

SampleStripe with_plain_cauchy_parity(SampleStripe stripe, CodeSpec spec) {
  const Field field;
  for (int i = spec.k; i < spec.n; ++i) {
    std::string sum(stripe.cell_size(), '\0');
    for (int j = 0; j < spec.k; ++j) {
      const std::string_view data = stripe.cell(j, 0);
      for (std::size_t at = 0; at < sum.size(); ++at) sum[at] ^= field.divide(data[at], i ^ j);
    }
    stripe.set_cell(i, 0, sum);
  }
  return stripe;
}

// Fills one-byte data cells from a fixed text and returns the parity, both column by column.
std::string parity_of_fixed_text(CodeSpec spec) {
  std::string_view text = "Strewn over storage that fails, and still whole.";
  const Code& code = Code::of(spec);
  Random random;
  SampleStripe stripe(spec.n, code.rows(), 1, random);
  for (int column = 0; column < spec.n; ++column) {
    for (int row = 0; row < code.data_rows(column); ++row) {
      stripe.set_cell(column, row, text);
      text.remove_prefix(1);
    }
  }
  stripe = stripe.encoded(code);
  std::string parity;
  for (int column = 0; column < spec.n; ++column) {
    for (int row = code.data_rows(column); row < code.rows(); ++row) {
      parity += stripe.cell(column, row);
    }
  }
  return to_hex(bytes_of(parity));
}

TEST_CASE("X-code parity follows the formula, whichever kernel computes it") {
  Random random;
  for (const int n : kXcodeWidths) {
    for (const std::size_t size : {1, 77, 605}) {
      const SampleStripe data(n, n, size, random);
      const SampleStripe expected = with_plain_xcode_parity(data, n);
      for (const XorKernel kernel : xor_kernels()) {
        CAPTURE(n, size, std::string(kernel.name));
        REQUIRE(data.encoded(*make_xcode(n, kernel)) == expected);
      }
    }
  }
}

TEST_CASE("Reed-Solomon parity follows the Cauchy matrix for every k and m") {
  Random random;
  for (int n = 1; n <= CodeSpec::kMostColumns; ++n) {
    for (int k = 1; k <= n; ++k) {
      const CodeSpec spec = rs(k, n - k);
      const SampleStripe data(n, 1, kAwkwardSizes[random.below(kAwkwardSizes.size())], random);
      CAPTURE(spec.to_string(), data.cell_size());
      REQUIRE(data.encoded(Code::of(spec)) == with_plain_cauchy_parity(data, spec));
    }
  }
}

TEST_CASE("copies repeat column 0") {
  Random random;
  for (int n = 1; n <= CodeSpec::kMostColumns; ++n) {
    const SampleStripe data(n, 1, 77, random);
    SampleStripe expected = data;
    for (int column = 1; column < n; ++column) expected.set_cell(column, 0, data.cell(0, 0));
    CAPTURE(n);
    REQUIRE(data.encoded(Code::of(copies(n))) == expected);
  }
}

TEST_CASE("parity matches fixed vectors") {
  CHECK(parity_of_fixed_text(xcode(3)) == "727453727453");
  CHECK(parity_of_fixed_text(xcode(5)) == "3d6463776907527e2a25");
  CHECK(parity_of_fixed_text(xcode(7)) == "7a786a26744e2d37633d453c2e67");
  CHECK(parity_of_fixed_text(rs(1, 2)) == "53a7");
  CHECK(parity_of_fixed_text(rs(4, 2)) == "321f");
  CHECK(parity_of_fixed_text(rs(10, 4)) == "e0756780");
  CHECK(parity_of_fixed_text(rs(20, 12)) == "6e94bba3abfc07575f17e8c6");
  CHECK(parity_of_fixed_text(copies(3)) == "5353");
}

}  // namespace
}  // namespace strewfs::test
