#include "catalog/rows.h"

#include <algorithm>
#include <charconv>

#include "backends/drafts.h"
#include "base/text.h"

namespace strewfs {

std::string Pack::folder_name(PackId folder) { return fmt::format("{}/{:x}", kTopFolder, folder); }

std::string Pack::object(std::size_t column) const {
  const Fragment& fragment = fragments[column];
  return fmt::format("{}/{:x}-{:x}-{}", folder_name(id / kInFolder), id, fragment.epoch,
                     to_hex(fragment.id));
}

std::vector<BackendId> Pack::backends(std::span<const RandomId> damaged) const {
  std::vector<BackendId> holders;
  for (const Fragment& fragment : fragments) {
    if (std::ranges::count(damaged, fragment.id) == 0) holders.push_back(fragment.backend);
  }
  std::ranges::sort(holders);
  return holders;
}

std::uint64_t Pack::lost_in(std::uint64_t offset, std::uint64_t length) const {
  std::uint64_t lost = 0;
  for (const std::uint64_t slice : lost_slices) {
    lost += excess(std::min(offset + length, (slice + 1) * kSliceSize),
                   std::max(offset, slice * kSliceSize));
  }
  return lost;
}

std::uint64_t Pack::lost_in(const Extent& extent) const {
  if (!extent.compressed()) return lost_in(extent.pack_offset, extent.length);
  return lost_in(extent.pack_offset, extent.frame_size) > 0 ? extent.packed_size() : 0;
}

std::optional<ObjectName> ObjectName::parse(const std::string& object) {
  const std::string name = object_of(object);
  Pack pack{.fragments = {{}}};
  const char* end = name.data() + name.size();
  const char* next = std::from_chars(name.data() + (name.rfind('/') + 1), end, pack.id, 16).ptr;
  if (next != end) next = std::from_chars(next + 1, end, pack.fragments[0].epoch, 16).ptr;
  if (next == end || !from_hex({next + 1, end}, pack.fragments[0].id) || pack.object(0) != name) {
    return std::nullopt;
  }
  return ObjectName{pack.id, pack.fragments[0].epoch};
}

}  // namespace strewfs
