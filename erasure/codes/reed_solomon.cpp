#include "erasure/codes/reed_solomon.h"

#include <isa-l/erasure_code.h>

#include <algorithm>
#include <array>
#include <numeric>
#include <utility>
#include <vector>

#include "base/bytes.h"
#include "erasure/codes/checks.h"

namespace strewfs {
namespace {

using Columns = std::vector<std::size_t>;

Columns column_range(std::size_t first, std::size_t end) {
  Columns columns(end - first);
  std::iota(columns.begin(), columns.end(), first);
  return columns;
}

// Elements of GF(2^8), row by row.
struct Matrix {
  std::size_t width = 0;
  std::vector<unsigned char> elements;

  // Row i gives column i of a stripe from its k data columns.
  static Matrix generator(std::size_t k, std::size_t n) {
    Matrix result{.width = k, .elements = std::vector<unsigned char>(n * k)};
    gf_gen_cauchy1_matrix(result.elements.data(), static_cast<int>(n), static_cast<int>(k));
    return result;
  }

  [[nodiscard]] Matrix only_rows(const Columns& rows) const {
    Matrix result{.width = width, .elements = {}};
    for (const std::size_t row : rows) {
      const auto source = std::span(elements).subspan(row * width, width);
      result.elements.insert(result.elements.end(), source.begin(), source.end());
    }
    return result;
  }

  [[nodiscard]] Matrix inverse() const {
    Matrix destroyed = *this;
    Matrix result = *this;
    require(gf_invert_matrix(destroyed.elements.data(), result.elements.data(),
                             static_cast<int>(width)) == 0,
            "any k rows of a Cauchy generator to be invertible");
    return result;
  }
};

// Computes some columns of a stripe from k others: both encoding and decoding are this.
class ColumnProduct {
 public:
  // `weights` has a row for each target, and in it an element for each source.
  ColumnProduct(Columns sources, Columns targets, Matrix weights)
      : sources_(std::move(sources)),
        targets_(std::move(targets)),
        tables_(weights.elements.size() * kTableBytesPerWeight) {
    ec_init_tables(static_cast<int>(sources_.size()), static_cast<int>(targets_.size()),
                   weights.elements.data(), tables_.data());
  }

  void apply(Stripe stripe) const {
    if (targets_.empty()) return;
    for (std::size_t offset = 0; offset < stripe.cell_size; offset += kLongestCall) {
      Pointers sources = locate(sources_, stripe, offset);
      Pointers targets = locate(targets_, stripe, offset);
      // ISA-L only reads the tables, but does not declare them const.
      ec_encode_data(static_cast<int>(std::min(kLongestCall, stripe.cell_size - offset)),
                     static_cast<int>(sources_.size()), static_cast<int>(targets_.size()),
                     const_cast<unsigned char*>(tables_.data()), sources.data(), targets.data());
    }
  }

 private:
  using Pointers = std::array<unsigned char*, CodeSpec::kMostColumns>;

  static constexpr std::size_t kTableBytesPerWeight = 32;
  static constexpr std::size_t kLongestCall = kMiB;  // ISA-L takes the length as an int.

  static Pointers locate(const Columns& columns, Stripe stripe, std::size_t offset) {
    Pointers pointers;  // Clearing the unused part would show in the speed of narrow codes.
    std::ranges::transform(columns, pointers.begin(), [&](std::size_t column) {
      return reinterpret_cast<unsigned char*>(stripe.cells[column] + offset);
    });
    return pointers;
  }

  Columns sources_;
  Columns targets_;
  std::vector<unsigned char> tables_;
};

class ReedSolomonDecoder final : public Decoder {
 public:
  ReedSolomonDecoder(std::size_t n, ColumnProduct lost_data)
      : n_(n), lost_data_(std::move(lost_data)) {}

  void rebuild(Stripe stripe) const override {
    require_cells(stripe, n_);
    lost_data_.apply(stripe);
  }

 private:
  std::size_t n_;
  ColumnProduct lost_data_;
};

class ReedSolomon final : public Code {
 public:
  ReedSolomon(std::size_t k, std::size_t n)
      : k_(k),
        n_(n),
        generator_(Matrix::generator(k, n)),
        parity_(column_range(0, k), column_range(k, n), generator_.only_rows(column_range(k, n))) {}

  [[nodiscard]] int rows() const override { return 1; }
  [[nodiscard]] int data_rows(int column) const override {
    return std::cmp_less(column, k_) ? 1 : 0;
  }

  void encode(Stripe stripe) const override {
    require_cells(stripe, n_);
    parity_.apply(stripe);
  }

  [[nodiscard]] std::unique_ptr<Decoder> decoder(ColumnSet chosen) const override {
    require_k_of_n(chosen, k_, n_);
    Columns sources;
    Columns lost;
    for (std::size_t column = 0; column < n_; ++column) {
      if (chosen[column]) {
        sources.push_back(column);
      } else if (column < k_) {
        lost.push_back(column);
      }
    }
    // With all the data at hand, which is the usual case, there is nothing to invert.
    Matrix weights =
        lost.empty() ? Matrix() : generator_.only_rows(sources).inverse().only_rows(lost);
    return std::make_unique<ReedSolomonDecoder>(
        n_, ColumnProduct(std::move(sources), std::move(lost), std::move(weights)));
  }

 private:
  std::size_t k_;
  std::size_t n_;
  Matrix generator_;
  ColumnProduct parity_;
};

}  // namespace

std::unique_ptr<Code> make_reed_solomon(std::size_t k, std::size_t n) {
  return std::make_unique<ReedSolomon>(k, n);
}

}  // namespace strewfs
