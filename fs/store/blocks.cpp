#include "fs/store/blocks.h"

#include <algorithm>

#include "base/compression.h"
#include "fs/store/extent_map.h"

namespace strewfs {
namespace {

// Below this a frame's own bytes eat what it could save.
constexpr std::size_t kSmallestCompressed = 128;

// Reads extents whose frames lie one after another in a pack, with one request.
Status read_frames(const ReadPack& read, std::span<const Extent> extents, std::uint64_t offset,
                   MutableBytes out) {
  const std::uint64_t start = extents.front().pack_offset;
  Buffer frames(extents.back().pack_offset + extents.back().frame_size - start);
  TRY(read({extents.front().pack, start}, frames.bytes()));
  for (const Extent& extent : extents) {
    const Bytes frame = frames.bytes().subspan(extent.pack_offset - start, extent.frame_size);
    const MutableBytes target = out.subspan(extent.start() - offset, extent.length);
    if (extent.block_size > kBlockSize || extent.skip + extent.length > extent.block_size) {
      return fail(Fault::corrupt, "the catalog holds an impossible extent");
    }
    if (extent.length == extent.block_size) {
      TRY(decompress(frame, target));
    } else {
      Buffer block(extent.block_size);
      TRY(decompress(frame, block.bytes()));
      std::ranges::copy(block.bytes().subspan(extent.skip, extent.length), target.begin());
    }
  }
  return {};
}

}  // namespace

std::vector<Extent> write_blocks(Staging& staging, InodeId file, std::uint64_t offset, Bytes data,
                                 FileTarget target, bool try_compression) {
  std::vector<Bytes> blocks;
  std::vector<Extent> extents;
  Buffer frames(try_compression ? data.size() : 0);
  MutableBytes room = frames.bytes();
  for (std::size_t at = 0; at < data.size(); at += kBlockSize) {
    const Bytes plain = data.subspan(at, std::min(kBlockSize, data.size() - at));
    Extent& extent = extents.emplace_back(file, offset + at + plain.size(), plain.size());
    blocks.push_back(plain);
    if (!try_compression || plain.size() < kSmallestCompressed) continue;
    // It pays if it saves a sixteenth.
    if (const auto size = compress(plain, room.first(plain.size() - (plain.size() / 16)))) {
      extent.frame_size = static_cast<std::uint32_t>(*size);
      extent.block_size = static_cast<std::uint32_t>(plain.size());
      blocks.back() = room.first(*size);
      room = room.subspan(*size);
    }
  }

  const std::vector<PackAddress> addresses = staging.append(blocks, target);
  std::vector<Extent> joined;
  for (std::size_t i = 0; i < extents.size(); ++i) {
    Extent& extent = extents[i];
    extent.pack = addresses[i].pack;
    extent.pack_offset = addresses[i].offset;
    if (!joined.empty() && continues(joined.back(), extent)) {
      joined.back().end = extent.end;
      joined.back().length += extent.length;
    } else {
      joined.push_back(extent);
    }
  }
  return joined;
}

Status read_blocks(const ReadPack& read, std::span<const Extent> extents, std::uint64_t offset,
                   MutableBytes out) {
  auto hole = out.begin();
  for (const Extent& extent : extents) {
    const MutableBytes mapped = out.subspan(extent.start() - offset, extent.length);
    std::fill(hole, mapped.begin(), std::byte{0});
    hole = mapped.end();
  }
  std::fill(hole, out.end(), std::byte{0});

  while (!extents.empty()) {
    const Extent& first = extents.front();
    std::size_t count = 1;
    if (first.compressed()) {
      while (count < extents.size() && extents[count].compressed() &&
             extents[count].pack == first.pack &&
             extents[count].pack_offset ==
                 extents[count - 1].pack_offset + extents[count - 1].frame_size) {
        ++count;
      }
      TRY(read_frames(read, extents.first(count), offset, out));
    } else {
      TRY(read({first.pack, first.pack_offset}, out.subspan(first.start() - offset, first.length)));
    }
    extents = extents.subspan(count);
  }
  return {};
}

}  // namespace strewfs
