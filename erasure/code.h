#pragma once

#include <bitset>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>

#include "base/code_spec.h"

namespace strewfs {

using ColumnSet = std::bitset<CodeSpec::kMostColumns>;

// One stripe: the cell at (column, row) is `cells[column * rows + row]`. Cells have one size, any
// from a byte up, need no alignment and do not overlap.
struct Stripe {
  std::span<std::byte* const> cells;
  std::size_t cell_size = 0;
};

// Rebuilds stripes from one choice of k columns. Immutable, so safe to share between threads.
class Decoder {
 public:
  virtual ~Decoder() = default;

  // Reads every cell of the chosen columns and fills the data cells of all others. Parity cells of
  // the others are never touched, and their pointers may be null.
  virtual void rebuild(Stripe stripe) const = 0;
};

// A systematic erasure code. A stripe has n columns, one for each backend, of `rows()` cells; a
// column has its data cells first and its parity cells after them. Any k columns give back all the
// data. Immutable, so safe to share between threads.
class Code {
 public:
  // The shared instance for a valid `spec`; it lives as long as the process.
  static const Code& of(CodeSpec spec);

  virtual ~Code() = default;

  [[nodiscard]] virtual int rows() const = 0;
  [[nodiscard]] virtual int data_rows(int column) const = 0;

  // Reads the data cells, never writing to them, and fills the parity cells.
  virtual void encode(Stripe stripe) const = 0;

  // Requires exactly k columns. Setting up may cost more than a stripe, so use it for many.
  [[nodiscard]] virtual std::unique_ptr<Decoder> decoder(ColumnSet chosen) const = 0;
};

}  // namespace strewfs
