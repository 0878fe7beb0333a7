#include "erasure/geometry.h"

#include "base/bytes.h"
#include "base/crypto.h"

namespace strewfs {

Geometry::Geometry(CodeSpec code, std::uint64_t pack_size, std::uint32_t cell_size)
    : spec_(code),
      code_(&Code::of(code)),
      rows_(code_->rows()),
      pack_size_(pack_size),
      cell_size_(cell_size) {
  require(pack_size > 0 && cell_size > 0, "a pack and cells that hold something");
  for (int column = 0; column < code.n; ++column) {
    data_cells_before_[column + 1] = data_cells_before_[column] + code_->data_rows(column);
  }
  const std::uint64_t data_cells = data_cells_before_[code.n];
  stripe_size_ = data_cells * cell_size;
  stripes_ = divide_up(pack_size, stripe_size_);
  last_cell_size_ = divide_up(pack_size - ((stripes_ - 1) * stripe_size_), data_cells);
}

std::uint64_t Geometry::pack_offset(CellPosition cell) const {
  return (cell.stripe * stripe_size_) +
         ((data_cells_before_[cell.column] + cell.row) * cell_size(cell.stripe));
}

std::uint64_t Geometry::fragment_offset(CellPosition cell) const {
  const int data = data_rows(cell.column);
  const bool parity = cell.row >= data;
  const std::uint64_t region_start = kHeaderSize + (parity ? region_size(data) : 0);
  const std::uint64_t region_rows = parity ? rows_ - data : data;
  const std::uint64_t row = parity ? cell.row - data : cell.row;
  return region_start + (cell.stripe * region_rows * (cell_size_ + Cipher::kTagSize)) +
         (row * (cell_size(cell.stripe) + Cipher::kTagSize));
}

std::uint64_t Geometry::region_size(int rows) const {
  return rows * (((stripes_ - 1) * cell_size_) + last_cell_size_ + (stripes_ * Cipher::kTagSize));
}

}  // namespace strewfs
