#include "erasure/fragment.h"

#include <algorithm>
#include <cstring>

#include "base/envelope.h"
#include "base/wire.h"

namespace strewfs {
namespace {

constexpr std::string_view kHeaderName = "fragment";

std::uint64_t nonce_of(CellPosition cell) { return (cell.stripe << 8U) + cell.row; }

void write_header(const Key& volume_key, const FragmentHeader& header, MutableBytes fragment) {
  constexpr std::size_t kRoom = Geometry::kHeaderSize - kEnvelopeOverhead;
  std::string plain = wire::encode(header);
  require(plain.size() <= kRoom, "a fragment's description to fit its header");
  plain.resize(kRoom);
  std::ranges::copy(bytes_of(seal_envelope(volume_key, kHeaderName, bytes_of(plain))),
                    fragment.begin());
}

// Points at the cells of one stripe after another, and computes their parity.
class StripeEncoder {
 public:
  StripeEncoder(const Geometry& geometry, Bytes contents)
      : geometry_(geometry),
        contents_(contents),
        cells_(static_cast<std::size_t>(geometry.spec().n) * geometry.rows()),
        scratch_(cells_.size() * geometry.cell_size(0)) {}

  void encode(std::uint64_t stripe) {
    cell_size_ = geometry_.cell_size(stripe);
    std::size_t index = 0;
    for (int column = 0; column < geometry_.spec().n; ++column) {
      for (int row = 0; row < geometry_.rows(); ++row, ++index) {
        cells_[index] = scratch_.data() + (index * cell_size_);
        if (row < geometry_.data_rows(column)) load({stripe, column, row}, cells_[index]);
      }
    }
    geometry_.code().encode({cells_, cell_size_});
  }

  [[nodiscard]] Bytes cell(int column, int row) const {
    return {cells_[(column * geometry_.rows()) + row], cell_size_};
  }

 private:
  void load(CellPosition position, std::byte*& cell) {
    const Bytes rest =
        contents_.subspan(std::min(geometry_.pack_offset(position), contents_.size()));
    if (rest.size() >= cell_size_) {
      cell = const_cast<std::byte*>(rest.data());  // Encoding never writes to a data cell.
    } else {
      std::fill(std::ranges::copy(rest, cell).out, cell + cell_size_, std::byte{0});
    }
  }

  const Geometry& geometry_;
  Bytes contents_;
  std::vector<std::byte*> cells_;
  Buffer scratch_;
  std::size_t cell_size_ = 0;
};

}  // namespace

Result<FragmentHeader> open_fragment_header(const Key& volume_key, Bytes sealed) {
  const std::string plain = TRY(open_envelope(volume_key, kHeaderName, sealed));
  FragmentHeader header;
  wire::Reader reader(bytes_of(plain));
  reader.get(header);
  if (!reader.ok()) return fail(Fault::corrupt, "its header is malformed");
  return header;
}

CellCipher::CellCipher(const Key& volume_key, const RandomId& fragment, std::uint64_t pack,
                       int column)
    : cipher_(volume_key.derive("cells", fragment)),
      bound_(wire::encode(std::tuple(pack, static_cast<unsigned>(column)))) {}

void CellCipher::seal(CellPosition cell, Bytes plain, MutableBytes sealed) {
  cipher_.seal(nonce_of(cell), bytes_of(bound_), plain, sealed);
}

bool CellCipher::open_in_place(CellPosition cell, MutableBytes sealed) {
  return cipher_.open(nonce_of(cell), bytes_of(bound_), sealed,
                      sealed.first(sealed.size() - Cipher::kTagSize));
}

std::vector<SealedFragment> make_fragments(const Key& volume_key, std::uint64_t pack,
                                           Bytes contents, std::uint32_t checksum, CodeSpec code,
                                           std::uint32_t cell_size, ColumnSet wanted) {
  const Geometry geometry(code, contents.size(), cell_size);
  std::vector<SealedFragment> fragments;
  std::vector<CellCipher> ciphers;
  for (int column = 0; column < code.n; ++column) {
    auto& [id, bytes] = fragments.emplace_back(
        random_id(), wanted[column] ? Buffer(geometry.fragment_size()) : Buffer());
    ciphers.emplace_back(volume_key, id, pack, column);
    if (!wanted[column]) continue;
    write_header(
        volume_key,
        {id, pack, contents.size(), checksum, code, cell_size, static_cast<std::uint32_t>(column)},
        bytes.bytes());
  }
  // A stripe at a time, so that its parity is sealed while it is still in the CPU's cache.
  StripeEncoder encoder(geometry, contents);
  for (std::uint64_t stripe = 0; stripe < geometry.stripes(); ++stripe) {
    encoder.encode(stripe);
    for (int column = 0; column < code.n; ++column) {
      for (int row = 0; wanted[column] && row < geometry.rows(); ++row) {
        const CellPosition cell{stripe, column, row};
        const Bytes plain = encoder.cell(column, row);
        ciphers[column].seal(cell, plain,
                             fragments[column].bytes.bytes().subspan(
                                 geometry.fragment_offset(cell), plain.size() + Cipher::kTagSize));
      }
    }
  }
  return fragments;
}

}  // namespace strewfs
