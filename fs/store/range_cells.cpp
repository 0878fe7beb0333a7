#include "fs/store/range_cells.h"

#include <algorithm>
#include <utility>

namespace strewfs {
namespace {

std::uint64_t sealed_size(const Geometry& geometry, CellPosition cell) {
  return geometry.cell_size(cell.stripe) + Cipher::kTagSize;
}

}  // namespace

OpenedRun open_run(const Geometry& geometry, const CellRun& run, CellCipher cipher, Buffer sealed) {
  OpenedRun opened{std::move(sealed)};
  MutableBytes rest = opened.bytes.bytes();
  for (std::uint64_t index = run.begin; index < run.end; ++index) {
    const CellPosition cell = run.at(index);
    const std::uint64_t size = sealed_size(geometry, cell);
    const MutableBytes bytes = rest.first(std::min(rest.size(), size));
    const bool good = bytes.size() == size && cipher.open_in_place(cell, bytes);
    opened.cells.push_back(good ? bytes.data() : nullptr);
    rest = rest.subspan(bytes.size());
  }
  return opened;
}

// Calls `visit` for each data cell of a stripe that overlaps the range.
template <typename Visit>
void RangeCells::for_wanted_cells(std::size_t stripe, const Visit& visit) const {
  for (int column = 0; column < n_; ++column) {
    for (int row = 0; row < geometry_.data_rows(column); ++row) {
      const CellPosition cell{first_stripe_ + stripe, column, row};
      const std::uint64_t start = geometry_.pack_offset(cell);
      if (start < offset_ + out_.size() && start + geometry_.cell_size(cell.stripe) > offset_) {
        visit(cell);
      }
    }
  }
}

RangeCells::RangeCells(const Geometry& geometry, std::uint64_t offset, MutableBytes out)
    : geometry_(geometry),
      n_(geometry.spec().n),
      offset_(offset),
      out_(out),
      first_stripe_(offset / geometry.stripe_size()),
      stripes_(((offset + out.size() - 1) / geometry.stripe_size()) - first_stripe_ + 1),
      wanted_(2 * static_cast<std::size_t>(n_)) {
  for (std::size_t stripe = 0; stripe < stripes_.size(); ++stripe) {
    stripes_[stripe].cells.resize(slot({0, n_, 0}));
    stripes_[stripe].asked.resize(slot({0, n_, 0}));
    const std::uint64_t size = sealed_size(geometry, {first_stripe_ + stripe});
    column_bytes_ += geometry.rows() * size;
    for_wanted_cells(stripe, [&](CellPosition cell) { direct_bytes_[cell.column] += size; });
  }
}

bool RangeCells::complete(std::size_t stripe) const {
  return lacking(stripe).none() ||
         std::cmp_equal(whole_columns(stripes_[stripe]).count(), geometry_.spec().k);
}

ColumnSet RangeCells::lacking(std::size_t stripe) const {
  ColumnSet columns;
  for_wanted_cells(stripe, [&](CellPosition cell) {
    if (stripes_[stripe].cells[slot(cell)] == nullptr) columns.set(cell.column);
  });
  return columns;
}

ColumnSet RangeCells::asked_whole(std::size_t stripe) const {
  ColumnSet columns;
  for (int column = 0; column < n_; ++column) {
    const auto first = stripes_[stripe].asked.begin() + static_cast<int>(slot({0, column, 0}));
    columns[column] = std::count(first, first + geometry_.rows(), false) == 0;
  }
  return columns;
}

// Up to k columns of which every cell has arrived.
ColumnSet RangeCells::whole_columns(const StripeState& stripe) const {
  ColumnSet whole;
  for (int column = 0; column < n_ && std::cmp_less(whole.count(), geometry_.spec().k); ++column) {
    const auto cells = std::span(stripe.cells).subspan(slot({0, column, 0}), geometry_.rows());
    whole[column] = std::ranges::count(cells, nullptr) == 0;
  }
  return whole;
}

void RangeCells::want_direct(std::size_t stripe) {
  for_wanted_cells(stripe, [&](CellPosition cell) { want(cell); });
}

void RangeCells::want_whole(std::size_t stripe, ColumnSet columns) {
  for (int column = 0; column < n_; ++column) {
    for (int row = 0; columns[column] && row < geometry_.rows(); ++row) {
      want({first_stripe_ + stripe, column, row});
    }
  }
}

// Extends the run of the cell's region.
void RangeCells::want(CellPosition cell) {
  if (state(cell).asked[slot(cell)]) return;
  const int data_rows = geometry_.data_rows(cell.column);
  const bool parity = cell.row >= data_rows;
  const int first_row = parity ? data_rows : 0;
  const int rows = parity ? geometry_.rows() - data_rows : data_rows;
  const std::uint64_t index = (cell.stripe * rows) + cell.row - first_row;
  CellRun& run = wanted_[(2 * cell.column) + (parity ? 1 : 0)];
  if (run.rows == 0) run = {cell.column, first_row, rows, index};
  run.end = index + 1;
}

std::vector<CellRun> RangeCells::next_runs() {
  std::vector<CellRun> runs;
  for (CellRun& wanted : wanted_) {
    if (wanted.rows == 0) continue;
    CellRun& run = runs.emplace_back(std::exchange(wanted, {}));
    for (std::uint64_t index = run.begin; index < run.end; ++index) {
      state(run.at(index)).asked[slot(run.at(index))] = true;
    }
    const CellPosition last = run.at(run.end - 1);
    run.offset = geometry_.fragment_offset(run.at(run.begin));
    run.size = geometry_.fragment_offset(last) + sealed_size(geometry_, last) - run.offset;
  }
  return runs;
}

bool RangeCells::take(const CellRun& run, OpenedRun opened) {
  bool intact = true;
  for (std::uint64_t index = run.begin; index < run.end; ++index) {
    const CellPosition cell = run.at(index);
    if (std::byte* plain = opened.cells[index - run.begin]) {
      state(cell).cells[slot(cell)] = plain;
    } else {
      state(cell).bad.set(run.column);
      intact = false;
    }
  }
  buffers_.push_back(std::move(opened.bytes));
  return intact;
}

void RangeCells::give_up_on(int column) {
  for (StripeState& stripe : stripes_) stripe.bad.set(column);
}

void RangeCells::deliver() {
  for (std::size_t index = 0; index < stripes_.size(); ++index) {
    const std::uint64_t cell_size = geometry_.cell_size(first_stripe_ + index);
    StripeState& stripe = stripes_[index];
    if (lacking(index).any()) rebuild(stripe, cell_size);
    for_wanted_cells(index, [&](CellPosition cell) {
      const std::uint64_t start = geometry_.pack_offset(cell);
      const std::uint64_t from = std::max(start, offset_);
      const std::uint64_t to = std::min(start + cell_size, offset_ + out_.size());
      std::copy_n(stripe.cells[slot(cell)] + (from - start), to - from, &out_[from - offset_]);
    });
  }
}

void RangeCells::rebuild(StripeState& stripe, std::uint64_t cell_size) {
  const ColumnSet whole = whole_columns(stripe);
  if (!decoder_ || whole != decoder_columns_) {
    decoder_ = geometry_.code().decoder(whole);
    decoder_columns_ = whole;
  }
  if (scratch_.size() == 0) scratch_ = Buffer(geometry_.stripe_size());
  std::byte* next = scratch_.data();
  for (int column = 0; column < n_; ++column) {
    for (int row = 0; !whole[column] && row < geometry_.data_rows(column); ++row) {
      stripe.cells[slot({0, column, row})] = std::exchange(next, next + cell_size);
    }
  }
  decoder_->rebuild({stripe.cells, cell_size});
}

}  // namespace strewfs
