#include "erasure/codes/copies.h"

#include <bit>
#include <cstring>

#include "erasure/codes/checks.h"

namespace strewfs {
namespace {

class CopiesDecoder final : public Decoder {
 public:
  CopiesDecoder(std::size_t n, ColumnSet chosen)
      : n_(n), source_(std::countr_zero(chosen.to_ulong())) {}

  void rebuild(Stripe stripe) const override {
    require_cells(stripe, n_);
    if (source_ != 0) std::memcpy(stripe.cells[0], stripe.cells[source_], stripe.cell_size);
  }

 private:
  std::size_t n_;
  std::size_t source_;
};

class Copies final : public Code {
 public:
  explicit Copies(std::size_t n) : n_(n) {}

  [[nodiscard]] int rows() const override { return 1; }
  [[nodiscard]] int data_rows(int column) const override { return column == 0 ? 1 : 0; }

  void encode(Stripe stripe) const override {
    require_cells(stripe, n_);
    for (std::byte* copy : stripe.cells.subspan(1)) {
      std::memcpy(copy, stripe.cells[0], stripe.cell_size);
    }
  }

  [[nodiscard]] std::unique_ptr<Decoder> decoder(ColumnSet chosen) const override {
    require_k_of_n(chosen, 1, n_);
    return std::make_unique<CopiesDecoder>(n_, chosen);
  }

 private:
  std::size_t n_;
};

}  // namespace

std::unique_ptr<Code> make_copies(std::size_t n) { return std::make_unique<Copies>(n); }

}  // namespace strewfs
