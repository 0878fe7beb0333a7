#include "fs/store/extent_map.h"

namespace strewfs {

Status clear_range(Transaction& transaction, Inode& file, std::uint64_t from, std::uint64_t to) {
  if (from >= file.size) return {};
  for (const Extent& extent : TRY(transaction.extents(file.id, from, to))) {
    file.allocated -= extent.clipped(from, to).length;
    if (extent.end > to) {
      transaction.put(extent.clipped(to, extent.end));
    } else {
      transaction.erase(extent);
    }
    if (extent.start() < from) transaction.put(extent.clipped(0, from));
  }
  return {};
}

Status clear_from(Transaction& transaction, Inode& file, std::uint64_t size) {
  if (size >= file.size || file.allocated == 0) return {};
  std::optional<Extent> straddling;
  if (size == 0) {
    file.allocated = 0;
  } else {
    TRY(transaction.scan<Extent>({file.id, size}, [&](const Extent& extent) {
      if (extent.start() < size) straddling = extent;
      file.allocated -= extent.clipped(size, extent.end).length;
      return true;
    }));
  }
  transaction.cut_extents(file.id, size);
  if (straddling) transaction.put(straddling->clipped(0, size));
  return {};
}

bool continues(const Extent& first, const Extent& next) {
  return !first.compressed() && !next.compressed() && first.end == next.start() &&
         first.pack == next.pack && first.pack_offset + first.length == next.pack_offset;
}

Status add_extent(Transaction& transaction, Extent extent) {
  if (extent.start() > 0 && !extent.compressed()) {
    const auto before = TRY(transaction.find<Extent>({extent.inode, extent.start()}));
    if (before && continues(*before, extent)) {
      transaction.erase(*before);
      extent.pack_offset = before->pack_offset;
      extent.length += before->length;
    }
  }
  transaction.put(extent);
  return {};
}

}  // namespace strewfs
