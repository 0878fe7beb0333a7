#pragma once

#include <functional>
#include <span>
#include <vector>

#include "fs/store/staging.h"

// Between a file's bytes and the blocks in packs, plain or compressed, that its extents name.
namespace strewfs {

// The most that is compressed as one, and so the most that a small read has to unpack.
inline constexpr std::size_t kBlockSize = 128 * kKiB;

// Appends `data`, which belongs at `offset` of `file`, and returns the extents that would map it.
std::vector<Extent> write_blocks(Staging& staging, InodeId file, std::uint64_t offset, Bytes data,
                                 FileTarget target, bool try_compression);

// Fills all of `out` from a pack, or fails.
using ReadPack = std::function<Status(PackAddress, MutableBytes out)>;

// Fills `out`, which stands for the file from `offset`, from extents that lie within it in order.
// What they leave out becomes zeros.
[[nodiscard]] Status read_blocks(const ReadPack& read, std::span<const Extent> extents,
                                 std::uint64_t offset, MutableBytes out);

}  // namespace strewfs
