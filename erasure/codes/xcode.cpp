#include "erasure/codes/xcode.h"

#include <algorithm>
#include <array>
#include <cstdint>
#include <utility>
#include <vector>

#include "erasure/codes/checks.h"

namespace strewfs {
namespace {

constexpr std::size_t kParityRows = 2;

// An index into `Stripe::cells`.
using Cell = std::size_t;

// `target` is the XOR of `sources`.
struct Equation {
  Cell target = 0;
  std::vector<Cell> sources;
};

// Equations in an order in which each needs only given cells and the targets before it.
class Schedule {
 public:
  Schedule(std::size_t n, XorKernel kernel, std::vector<Equation> equations)
      : n_(n), kernel_(kernel), equations_(std::move(equations)) {}

  [[nodiscard]] const std::vector<Equation>& equations() const { return equations_; }

  void run(Stripe stripe) const {
    require_cells(stripe, n_ * n_);
    std::array<const std::byte*, CodeSpec::kMostColumns> sources;
    for (const Equation& equation : equations_) {
      std::ranges::transform(equation.sources, sources.begin(),
                             [&](Cell cell) { return stripe.cells[cell]; });
      kernel_.combine(stripe.cells[equation.target],
                      std::span(sources).first(equation.sources.size()), stripe.cell_size);
    }
  }

 private:
  std::size_t n_;
  XorKernel kernel_;
  std::vector<Equation> equations_;
};

std::vector<Equation> parity_equations(std::size_t n) {
  const auto cell = [n](std::size_t row, std::size_t column) { return ((column % n) * n) + row; };
  std::vector<Equation> equations;
  for (std::size_t column = 0; column < n; ++column) {
    Equation rightward{.target = cell(n - 2, column), .sources = {}};
    Equation leftward{.target = cell(n - 1, column), .sources = {}};
    for (std::size_t row = 0; row < n - kParityRows; ++row) {
      rightward.sources.push_back(cell(row, column + row + 2));
      leftward.sources.push_back(cell(row, column + n - row - 2));
    }
    equations.push_back(std::move(rightward));
    equations.push_back(std::move(leftward));
  }
  return equations;
}

// Solves every surviving diagonal that lacks exactly one cell, until none is left. Each solved cell
// leaves its other diagonal one short, and because n is prime these chains reach all lost data.
std::vector<Equation> rebuild_equations(std::size_t n, const std::vector<Equation>& parity,
                                        ColumnSet chosen) {
  std::vector<std::uint8_t> known(n * n);
  for (Cell cell = 0; cell < known.size(); ++cell) known[cell] = chosen[cell / n] ? 1 : 0;
  const auto is_lost = [&](Cell cell) { return known[cell] == 0; };

  std::vector<Equation> solved;
  while (solved.size() < kParityRows * (n - kParityRows)) {
    const std::size_t before = solved.size();
    for (const Equation& diagonal : parity) {
      if (is_lost(diagonal.target) || std::ranges::count_if(diagonal.sources, is_lost) != 1)
        continue;
      Equation& equation = solved.emplace_back(diagonal);
      std::swap(equation.target, *std::ranges::find_if(equation.sources, is_lost));
      known[equation.target] = 1;
    }
    require(solved.size() > before, "X-code to survive the loss of any two columns");
  }
  return solved;
}

class XcodeDecoder final : public Decoder {
 public:
  explicit XcodeDecoder(Schedule lost_data) : lost_data_(std::move(lost_data)) {}

  void rebuild(Stripe stripe) const override { lost_data_.run(stripe); }

 private:
  Schedule lost_data_;
};

class Xcode final : public Code {
 public:
  Xcode(std::size_t n, XorKernel kernel)
      : n_(n), kernel_(kernel), parity_(n, kernel, parity_equations(n)) {}

  [[nodiscard]] int rows() const override { return static_cast<int>(n_); }
  [[nodiscard]] int data_rows(int /*column*/) const override {
    return static_cast<int>(n_ - kParityRows);
  }

  void encode(Stripe stripe) const override { parity_.run(stripe); }

  [[nodiscard]] std::unique_ptr<Decoder> decoder(ColumnSet chosen) const override {
    require_k_of_n(chosen, n_ - kParityRows, n_);
    return std::make_unique<XcodeDecoder>(
        Schedule(n_, kernel_, rebuild_equations(n_, parity_.equations(), chosen)));
  }

 private:
  std::size_t n_;
  XorKernel kernel_;
  Schedule parity_;
};

}  // namespace

std::unique_ptr<Code> make_xcode(std::size_t n, XorKernel kernel) {
  return std::make_unique<Xcode>(n, kernel);
}

}  // namespace strewfs
