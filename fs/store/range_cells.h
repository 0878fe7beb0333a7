#pragma once

#include <memory>
#include <vector>

#include "base/buffer.h"
#include "erasure/fragment.h"

namespace strewfs {

// Cells that lie next to each other in one fragment: part of its data, or part of its parity.
struct CellRun {
  int column = 0;
  int first_row = 0;  // Of the region.
  int rows = 0;
  std::uint64_t begin = 0;  // Counted in cells from the start of the region.
  std::uint64_t end = 0;
  std::uint64_t offset = 0;  // In the fragment.
  std::uint64_t size = 0;

  [[nodiscard]] CellPosition at(std::uint64_t index) const {
    return {index / rows, column, first_row + static_cast<int>(index % rows)};
  }
};

struct OpenedRun {
  Buffer bytes;
  std::vector<std::byte*> cells;  // Null where one is damaged or missing.
};

// Authenticates and decrypts, in place, what a backend returned for a run.
OpenedRun open_run(const Geometry& geometry, const CellRun& run, CellCipher cipher, Buffer sealed);

// The stripes that one range of a pack touches: which of their cells are asked for, which have
// arrived, and how those make up the range. Stripes are counted from the first. It does no I/O.
// For one thread at a time.
class RangeCells {
 public:
  // `out` stands for the pack from `offset`, is not empty and lies within it.
  RangeCells(const Geometry& geometry, std::uint64_t offset, MutableBytes out);

  [[nodiscard]] std::size_t stripes() const { return stripes_.size(); }

  // What the range takes of one column, and what decoding it takes of any.
  [[nodiscard]] std::uint64_t direct_bytes(int column) const { return direct_bytes_[column]; }
  [[nodiscard]] std::uint64_t column_bytes() const { return column_bytes_; }

  // Whether enough of a stripe has arrived.
  [[nodiscard]] bool complete(std::size_t stripe) const;

  // The columns whose part of the range has not arrived.
  [[nodiscard]] ColumnSet lacking(std::size_t stripe) const;
  [[nodiscard]] ColumnSet asked_whole(std::size_t stripe) const;
  [[nodiscard]] ColumnSet bad(std::size_t stripe) const { return stripes_[stripe].bad; }

  // These add the cells that are not yet asked for to the next runs. Stripes must come in order.
  void want_direct(std::size_t stripe);
  void want_whole(std::size_t stripe, ColumnSet columns);

  // The runs that are wanted, which from now on count as asked for.
  [[nodiscard]] std::vector<CellRun> next_runs();

  // False if some cells were damaged; their stripes then count the column as bad.
  [[nodiscard]] bool take(const CellRun& run, OpenedRun opened);

  void give_up_on(int column);

  // Fills `out`. Every stripe must be complete.
  void deliver();

 private:
  struct StripeState {
    std::vector<std::byte*> cells;
    std::vector<bool> asked;
    ColumnSet bad;
  };

  [[nodiscard]] std::size_t slot(CellPosition cell) const {
    return (static_cast<std::size_t>(cell.column) * geometry_.rows()) + cell.row;
  }
  [[nodiscard]] StripeState& state(CellPosition cell) {
    return stripes_[cell.stripe - first_stripe_];
  }
  template <typename Visit>
  void for_wanted_cells(std::size_t stripe, const Visit& visit) const;
  [[nodiscard]] ColumnSet whole_columns(const StripeState& stripe) const;
  void want(CellPosition cell);
  void rebuild(StripeState& stripe, std::uint64_t cell_size);

  const Geometry& geometry_;
  const int n_;
  const std::uint64_t offset_;
  const MutableBytes out_;
  const std::uint64_t first_stripe_;
  std::vector<StripeState> stripes_;
  std::array<std::uint64_t, CodeSpec::kMostColumns> direct_bytes_{};
  std::uint64_t column_bytes_ = 0;
  std::vector<CellRun> wanted_;  // For each column, its data and then its parity.
  std::vector<Buffer> buffers_;
  std::unique_ptr<Decoder> decoder_;
  ColumnSet decoder_columns_;
  Buffer scratch_;
};

}  // namespace strewfs
