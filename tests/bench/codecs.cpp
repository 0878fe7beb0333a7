// Times our codes beside ISA-L's own Reed-Solomon, on one core and with the cells that packs use.
#include <isa-l/erasure_code.h>

#include <algorithm>
#include <functional>
#include <vector>

#include "base/buffer.h"
#include "base/clock.h"
#include "base/crypto.h"
#include "erasure/geometry.h"

namespace strewfs {
namespace {

constexpr int kCell = Geometry::kUsualCellSize;

// Room for an X-code stripe, which is n stripes of Reed-Solomon.
struct Cells {
  explicit Cells(int n) : memory(std::max<std::size_t>(Buffer::kAlignedFrom, 1UL * n * n * kCell)) {
    fill_random(memory.bytes());
    for (std::size_t cell = 0; cell < 1UL * n * n; ++cell)
      all.push_back(memory.data() + (cell * kCell));
  }

  Buffer memory;
  std::vector<std::byte*> all;
};

struct Contender {
  std::string column;
  std::function<void(std::span<std::byte*>)> run;
  std::size_t cells = 0;  // That one run takes.
  double best = 0;
};

// In turns, so that each meets the same state of the machine.
void race(const std::string& row, CodeSpec code, std::vector<Contender> contenders) {
  constexpr int kTurns = 15;
  Cells cells(code.n);
  const int repeats = static_cast<int>((64 * kMiB) / cells.memory.size());
  for (int turn = 0; turn < kTurns; ++turn) {
    for (Contender& contender : contenders) {
      const Instant start = SteadyClock::now();
      for (int repeat = 0; repeat < repeats; ++repeat) {
        for (std::size_t first = 0; first < cells.all.size(); first += contender.cells) {
          contender.run(std::span(cells.all).subspan(first, contender.cells));
        }
      }
      const double bytes = 1.0 * repeats * code.n * code.k * kCell;
      contender.best =
          std::max(contender.best,
                   bytes / std::chrono::duration<double>(SteadyClock::now() - start).count());
    }
  }
  for (const Contender& each : contenders)
    fmt::print("{}\t{}\t{}\n", row, each.column, each.best / 1e9);
}

// Rebuilding is the same call with other coefficients, which do not change its speed.
Contender bare_isal(int k, int n, int outputs, bool rebuilding) {
  std::vector<unsigned char> matrix(1UL * n * k);
  std::vector<unsigned char> tables(32UL * k * outputs);
  gf_gen_cauchy1_matrix(matrix.data(), n, k);
  ec_init_tables(k, outputs, &matrix[1UL * k * k], tables.data());
  const auto run = [=](std::span<std::byte*> cells) mutable {
    auto** raw = reinterpret_cast<unsigned char**>(cells.data());
    ec_encode_data(kCell, k, outputs, tables.data(), rebuilding ? raw + 2 : raw,
                   rebuilding ? raw : raw + k);
  };
  return {"ISA-L", run, static_cast<std::size_t>(n)};
}

void compare(int n) {
  const CodeSpec rs{CodeKind::reed_solomon, n - 2, n};
  std::vector<Contender> encoders{bare_isal(rs.k, n, 2, false)};
  std::vector<Contender> decoders{bare_isal(rs.k, n, std::min(rs.k, 2), true)};
  for (const CodeSpec spec : {rs, CodeSpec{CodeKind::xcode, n - 2, n}}) {
    if (!spec.valid()) continue;
    const Code& code = Code::of(spec);
    const char* name = spec == rs ? "our Reed-Solomon" : "X-code";
    const std::size_t cells = 1UL * n * code.rows();
    const std::shared_ptr decoder = code.decoder(ColumnSet((1U << static_cast<unsigned>(n)) - 4));
    encoders.push_back({name, [&](auto stripe) { code.encode({stripe, kCell}); }, cells});
    decoders.push_back({name, [=](auto stripe) { decoder->rebuild({stripe, kCell}); }, cells});
  }
  race(fmt::format("{}+2, encoding", rs.k), rs, encoders);
  race(fmt::format("{}+2, rebuilding two", rs.k), rs, decoders);
}

}  // namespace
}  // namespace strewfs

int main() {
  for (const int n : {3, 5, 6, 7, 13}) strewfs::compare(n);
}
