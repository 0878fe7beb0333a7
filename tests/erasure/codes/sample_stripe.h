#pragma once

#include <array>
#include <cstddef>
#include <cstring>
#include <string>
#include <string_view>
#include <vector>

#include "erasure/code.h"
#include "tests/support/random.h"

namespace strewfs::test {

inline constexpr std::array kXcodeWidths = {3, 5, 7, 11, 13, 17, 19, 23, 29, 31};

// On and around the lengths at which ISA-L and the XOR kernels change loops.
inline constexpr std::array<std::size_t, 16> kAwkwardSizes = {1,  7,  15, 16,  17,  31,  32,  33,
                                                              63, 64, 65, 127, 257, 511, 512, 605};

inline CodeSpec xcode(int n) { return {.kind = CodeKind::xcode, .k = n - 2, .n = n}; }
inline CodeSpec rs(int k, int m) { return {.kind = CodeKind::reed_solomon, .k = k, .n = k + m}; }
inline CodeSpec copies(int n) { return {.kind = CodeKind::copies, .k = 1, .n = n}; }

// Random cells at random alignments, with gaps between them in which a stray write will show.
class SampleStripe {
 public:
  SampleStripe(int columns, int rows, std::size_t cell_size, Random& random)
      : rows_(rows), cell_size_(cell_size) {
    constexpr std::size_t kLongestGap = 64;
    std::size_t end = 0;
    for (int cell = 0; cell < columns * rows; ++cell) {
      offsets_.push_back(end + random.between(1, kLongestGap));
      end = offsets_.back() + cell_size;
    }
    memory_ = random.bytes(end + kLongestGap);
  }

  // Compares the cells and the gaps.
  bool operator==(const SampleStripe&) const = default;

  [[nodiscard]] std::size_t cell_size() const { return cell_size_; }

  [[nodiscard]] std::string_view cell(int column, int row) const {
    return {&memory_[offsets_[(column * rows_) + row]], cell_size_};
  }

  void set_cell(int column, int row, std::string_view bytes) {
    std::memcpy(&memory_[offsets_[(column * rows_) + row]], bytes.data(), cell_size_);
  }

  // In the order of `Stripe::cells`.
  [[nodiscard]] std::vector<std::byte*> pointers() {
    std::vector<std::byte*> result;
    result.reserve(offsets_.size());
    for (const std::size_t offset : offsets_) {
      result.push_back(reinterpret_cast<std::byte*>(&memory_[offset]));
    }
    return result;
  }

  [[nodiscard]] SampleStripe encoded(const Code& code) const {
    SampleStripe result = *this;
    code.encode({.cells = result.pointers(), .cell_size = cell_size_});
    return result;
  }

 private:
  int rows_;
  std::size_t cell_size_;
  std::vector<std::size_t> offsets_;
  std::string memory_;
};

}  // namespace strewfs::test
