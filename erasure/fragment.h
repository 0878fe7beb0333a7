#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <tuple>
#include <vector>

#include "base/buffer.h"
#include "base/crypto.h"
#include "erasure/geometry.h"

namespace strewfs {

// What a fragment says of itself in its sealed header. Reads go by the catalog; this is for checks,
// and for making sense of a fragment that has lost its catalog.
struct FragmentHeader {
  RandomId id{};
  std::uint64_t pack = 0;
  std::uint64_t pack_size = 0;
  std::uint32_t pack_checksum = 0;
  CodeSpec code;
  std::uint32_t cell_size = 0;
  std::uint32_t column = 0;

  bool operator==(const FragmentHeader&) const = default;
  static auto fields(auto& self) {
    return std::tie(self.id, self.pack, self.pack_size, self.pack_checksum, self.code,
                    self.cell_size, self.column);
  }
};

// Reads the first Geometry::kHeaderSize bytes of a fragment.
[[nodiscard]] Result<FragmentHeader> open_fragment_header(const Key& volume_key, Bytes sealed);

// Seals and opens the cells of one fragment. For one thread at a time.
class CellCipher {
 public:
  CellCipher(const Key& volume_key, const RandomId& fragment, std::uint64_t pack, int column);

  void seal(CellPosition cell, Bytes plain, MutableBytes sealed);

  // Leaves the plain bytes at the start of `sealed`. False if this is not that cell of this
  // fragment, unchanged.
  [[nodiscard]] bool open_in_place(CellPosition cell, MutableBytes sealed);

 private:
  Cipher cipher_;
  std::string bound_;
};

struct SealedFragment {
  RandomId id{};
  Buffer bytes;
};

// All n fragments of a pack, by column, each under a fresh id. `checksum` is the pack's CRC-32C.
// Those that are not `wanted` are left empty.
std::vector<SealedFragment> make_fragments(const Key& volume_key, std::uint64_t pack,
                                           Bytes contents, std::uint32_t checksum, CodeSpec code,
                                           std::uint32_t cell_size,
                                           ColumnSet wanted = ~ColumnSet{});

}  // namespace strewfs
