#include "erasure/fragment.h"

#include <set>

#include "tests/support/bytes.h"
#include "tests/support/catch.h"
#include "tests/support/random.h"

namespace strewfs::test {
namespace {

constexpr std::uint64_t kPack = 77;
constexpr std::uint32_t kCell = 50;

CodeSpec any_code() {
  return must(CodeSpec::parse(GENERATE(as<std::string>(), "copies:1", "copies:3", "rs:4+2",
                                       "rs:2+5", "rs:29+3", "xcode:3", "xcode:5", "xcode:13")));
}

std::vector<std::uint64_t> awkward_sizes(CodeSpec code) {
  const std::uint64_t stripe = Geometry(code, 1, kCell).stripe_size();
  return {1, 2, kCell + 1, stripe - 1, stripe, stripe + 1, 3 * stripe, (3 * stripe) + kCell - 1};
}

// Stripe by stripe, then column by column, as the pack fills them.
std::vector<CellPosition> cells_of(const Geometry& geometry) {
  std::vector<CellPosition> cells;
  for (std::uint64_t stripe = 0; stripe < geometry.stripes(); ++stripe) {
    for (int column = 0; column < geometry.spec().n; ++column) {
      for (int row = 0; row < geometry.rows(); ++row) cells.push_back({stripe, column, row});
    }
  }
  return cells;
}

std::string sealed_cell(const Geometry& geometry, const SealedFragment& fragment,
                        CellPosition cell) {
  return std::string(text_of(fragment.bytes.bytes().subspan(
      geometry.fragment_offset(cell), geometry.cell_size(cell.stripe) + Cipher::kTagSize)));
}

// The pack with its padding, from only the chosen fragments.
std::string decode(const Key& key, const Geometry& geometry,
                   const std::vector<SealedFragment>& fragments, ColumnSet chosen) {
  const auto decoder = geometry.code().decoder(chosen);
  const std::vector<CellPosition> all = cells_of(geometry);
  const std::size_t per_stripe = all.size() / geometry.stripes();
  std::string pack;
  for (std::uint64_t stripe = 0; stripe < geometry.stripes(); ++stripe) {
    const auto positions = std::span(all).subspan(stripe * per_stripe, per_stripe);
    const std::size_t size = geometry.cell_size(stripe);
    std::vector<std::string> cells(per_stripe, std::string(size, '?'));
    std::vector<std::byte*> pointers(per_stripe);
    for (std::size_t i = 0; i < per_stripe; ++i) {
      if (const int column = positions[i].column; chosen[column]) {
        cells[i] = sealed_cell(geometry, fragments[column], positions[i]);
        REQUIRE(CellCipher(key, fragments[column].id, kPack, column)
                    .open_in_place(positions[i], writable(cells[i])));
      }
      pointers[i] = writable(cells[i]).data();
    }
    decoder->rebuild({pointers, size});
    for (std::size_t i = 0; i < per_stripe; ++i) {
      if (positions[i].row < geometry.data_rows(positions[i].column))
        pack.append(cells[i], 0, size);
    }
  }
  return pack;
}

TEST_CASE("cells tile the pack, and each fragment with its data before its parity") {
  const CodeSpec code = any_code();
  for (const std::uint64_t size : awkward_sizes(code)) {
    CAPTURE(code.to_string(), size);
    const Geometry geometry(code, size, kCell);
    std::uint64_t in_pack = 0;
    std::vector<std::uint64_t> in_fragment(code.n, Geometry::kHeaderSize);
    for (const bool data : {true, false}) {
      for (const CellPosition cell : cells_of(geometry)) {
        if ((cell.row < geometry.data_rows(cell.column)) != data) continue;
        REQUIRE(geometry.fragment_offset(cell) == in_fragment[cell.column]);
        in_fragment[cell.column] += geometry.cell_size(cell.stripe) + Cipher::kTagSize;
        if (!data) continue;
        REQUIRE(geometry.pack_offset(cell) == in_pack);
        in_pack += geometry.cell_size(cell.stripe);
      }
    }
    REQUIRE(in_fragment == std::vector(code.n, geometry.fragment_size()));
    REQUIRE(in_pack >= size);
    REQUIRE(in_pack - size < geometry.stripe_size() / kCell);
  }
}

TEST_CASE("any k fragments give back the pack, padded with zeros") {
  const CodeSpec code = any_code();
  const Key key = Key::random();
  Random random;
  for (const std::uint64_t size : awkward_sizes(code)) {
    std::string contents = random.bytes(size);
    const auto fragments = make_fragments(key, kPack, bytes_of(contents), 0, code, kCell);
    for (int attempt = 0; attempt < 3; ++attempt) {
      ColumnSet chosen;
      while (std::cmp_less(chosen.count(), code.k)) chosen.set(random.below(code.n));
      CAPTURE(code.to_string(), size, chosen);
      const std::string decoded = decode(key, Geometry(code, size, kCell), fragments, chosen);
      contents.resize(std::max(size, decoded.size()));
      REQUIRE_SAME_BYTES(decoded, contents);
    }
  }
}

TEST_CASE("a large pack takes at most 1.02 times what its code needs") {
  const CodeSpec code = any_code();
  for (const std::uint64_t size : {kMiB + 1, (16 * kMiB) - 1, 64 * kMiB}) {
    CAPTURE(code.to_string(), size);
    CHECK(Geometry(code, size, Geometry::kUsualCellSize).fragment_size() * code.k <=
          size * 102 / 100);
  }
}

TEST_CASE("fragments describe themselves to the key alone, under ids that never repeat") {
  const CodeSpec code = any_code();
  const Key key = Key::random();
  std::set<RandomId> ids;
  for (int sealing = 0; sealing < 2; ++sealing) {
    const auto fragments = make_fragments(key, UINT64_MAX, bytes_of("pack"), UINT32_MAX, code, 9);
    REQUIRE(std::ssize(fragments) == code.n);
    for (std::uint32_t column = 0; column < fragments.size(); ++column) {
      const auto& [id, bytes] = fragments[column];
      const Bytes header = bytes.bytes().first(Geometry::kHeaderSize);
      CHECK(must(open_fragment_header(key, header)) ==
            FragmentHeader{id, UINT64_MAX, 4, UINT32_MAX, code, 9, column});
      CHECK(error_of(open_fragment_header(Key::random(), header)).fault == Fault::foreign);
      CHECK(ids.insert(id).second);
    }
  }
}

TEST_CASE("equal cells never look alike, and open only as what they are") {
  const Key key = Key::random();
  const CodeSpec code{CodeKind::xcode, 3, 5};
  // More than 256 stripes, where a nonce that packs stripe and row carelessly would repeat.
  const std::string zeros(300 * Geometry(code, 1, kCell).stripe_size(), '\0');
  const Geometry geometry(code, zeros.size(), kCell);
  const auto fragments = make_fragments(key, kPack, bytes_of(zeros), 0, code, kCell);
  const std::vector<CellPosition> cells = cells_of(geometry);
  std::set<std::string> seen;
  for (const CellPosition cell : cells) {
    seen.insert(sealed_cell(geometry, fragments[cell.column], cell).substr(0, kCell));
  }
  CHECK(seen.size() == cells.size());

  const CellPosition cell{1, 2, 3};
  const RandomId& id = fragments[2].id;
  const std::string sealed = sealed_cell(geometry, fragments[2], cell);
  const auto opens = [](CellCipher cipher, CellPosition as, std::string bytes) {
    return cipher.open_in_place(as, writable(bytes));
  };
  CHECK(opens({key, id, kPack, 2}, cell, sealed));
  CHECK_FALSE(opens({key, id, kPack, 2}, {0, 2, 3}, sealed));
  CHECK_FALSE(opens({key, id, kPack, 2}, {1, 2, 4}, sealed));
  CHECK_FALSE(opens({key, id, kPack, 1}, cell, sealed));
  CHECK_FALSE(opens({key, id, kPack + 1, 2}, cell, sealed));
  CHECK_FALSE(opens({key, fragments[1].id, kPack, 2}, cell, sealed));
  CHECK_FALSE(opens({Key::random(), id, kPack, 2}, cell, sealed));
  for (std::size_t at = 0; at < sealed.size(); ++at) {
    std::string changed = sealed;
    changed[at] ^= 1;
    REQUIRE_FALSE(opens({key, id, kPack, 2}, cell, changed));
  }
}

}  // namespace
}  // namespace strewfs::test
