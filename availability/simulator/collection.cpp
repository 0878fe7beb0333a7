#include "availability/simulator/collection.h"

#include <bit>
#include <utility>

namespace strewfs::simulator {

bool Collection::recount(std::size_t file, std::uint64_t catalogs) {
  const StoredFile& stored = files_[file];
  std::uint32_t existing = 0;  // These three have a bit for each column.
  std::uint32_t up = 0;
  std::uint32_t found = 0;
  int count = 0;
  for (const StoredFragment& fragment : stored.fragments) {
    if (!exists(fragment)) continue;
    const std::uint32_t column = 1U << static_cast<unsigned>(fragment.column);
    ++count;
    existing |= column;
    up |= world_.is_up(fragment.node) ? column : 0;
    found |= world_.is_up(fragment.node) && (fragment.listed_by & catalogs) != 0 ? column : 0;
  }
  const int k = stored.code.k;
  const Sums now{std::popcount(found) < k ? 1.0 : 0.0, std::popcount(up) < k ? 1.0 : 0.0,
                 static_cast<double>(count) / k};
  const Sums before = std::exchange(parts_[file], now);
  sums_.unavailable += now.unavailable - before.unavailable;
  sums_.without_data += now.without_data - before.without_data;
  sums_.overhead += now.overhead - before.overhead;
  return !stored.fragments.empty() && std::popcount(existing) < k;
}

}  // namespace strewfs::simulator
