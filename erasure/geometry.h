#pragma once

#include <array>
#include <cstdint>

#include "base/code_spec.h"
#include "erasure/code.h"

namespace strewfs {

struct CellPosition {
  std::uint64_t stripe = 0;
  int column = 0;
  int row = 0;
};

// Where a pack's bytes lie in its fragments.
//
// The pack is cut into stripes, and each stripe fills the data cells of column 0, then column 1 and
// so on. The last stripe has smaller cells, so padding is under one byte a cell. A fragment is its
// header, its column's data cells of all stripes, then its parity cells of all stripes: any range
// of the pack is one range of each fragment.
class Geometry {
 public:
  static constexpr std::uint64_t kHeaderSize = 128;
  static constexpr std::uint32_t kUsualCellSize = 16 * 1024;

  // Requires a valid code, and sizes above zero.
  Geometry(CodeSpec code, std::uint64_t pack_size, std::uint32_t cell_size);

  [[nodiscard]] const Code& code() const { return *code_; }
  [[nodiscard]] CodeSpec spec() const { return spec_; }
  [[nodiscard]] int rows() const { return rows_; }
  [[nodiscard]] int data_rows(int column) const {
    return data_cells_before_[column + 1] - data_cells_before_[column];
  }

  [[nodiscard]] std::uint64_t pack_size() const { return pack_size_; }
  [[nodiscard]] std::uint64_t stripes() const { return stripes_; }

  // The pack bytes in every stripe but the last.
  [[nodiscard]] std::uint64_t stripe_size() const { return stripe_size_; }

  // Without the tag that follows it in the fragment.
  [[nodiscard]] std::uint64_t cell_size(std::uint64_t stripe) const {
    return stripe + 1 == stripes_ ? last_cell_size_ : cell_size_;
  }

  // Where a data cell begins in the pack; padding lies past its end.
  [[nodiscard]] std::uint64_t pack_offset(CellPosition cell) const;

  // Where any cell begins in its column's fragment.
  [[nodiscard]] std::uint64_t fragment_offset(CellPosition cell) const;

  // The same for every column.
  [[nodiscard]] std::uint64_t fragment_size() const { return kHeaderSize + region_size(rows_); }

 private:
  [[nodiscard]] std::uint64_t region_size(int rows) const;

  CodeSpec spec_;
  const Code* code_;
  int rows_;
  std::array<int, CodeSpec::kMostColumns + 1> data_cells_before_{};
  std::uint64_t pack_size_;
  std::uint64_t cell_size_;
  std::uint64_t stripe_size_ = 0;
  std::uint64_t stripes_ = 0;
  std::uint64_t last_cell_size_ = 0;
};

}  // namespace strewfs
