#include "fs/volume/file_report.h"

#include <algorithm>
#include <map>

#include "availability/models.h"
#include "fs/volume/standing.h"

namespace strewfs {

Result<FileReport> report_file(Volume& volume, InodeId id) {
  constexpr std::size_t kExtentsAtOnce = 4096;
  FileReport report{.inode = TRY(volume.attributes().get(id))};
  std::map<PackId, std::uint64_t> bytes_by_pack;
  for (std::uint64_t offset = 0; offset < report.inode.size;) {
    const std::vector<Extent> extents = TRY(volume.catalog().read([&](const View& view) {
      return view.extents(id, offset, report.inode.size, kExtentsAtOnce);
    }));
    for (const Extent& extent : extents) {
      ++report.extents;
      report.packed_bytes += extent.packed_size();
      bytes_by_pack[extent.pack] += extent.length;
    }
    offset = extents.empty() ? report.inode.size : extents.back().end;
  }

  std::map<std::pair<CodeSpec, std::vector<BackendId>>, std::uint64_t> layouts;
  report.unsaved_bytes = report.inode.allocated;
  for (const auto& [pack_id, bytes] : bytes_by_pack) {
    const std::optional<Pack> pack = TRY(volume.store().reader().placement(pack_id));
    if (!pack) continue;
    std::vector<BackendId> backends(pack->fragments.size());
    std::ranges::transform(pack->fragments, backends.begin(), &Fragment::backend);
    std::ranges::sort(backends);
    layouts[{pack->code, std::move(backends)}] += bytes;
    report.unsaved_bytes = excess(report.unsaved_bytes, bytes);
  }

  Standing standing(volume);
  PackTarget target;
  target.add(report.inode.target);
  report.target = standing.target_of(target);
  report.any_byte = report.whole_file = standing.catalog();
  for (const auto& [layout, bytes] : layouts) {
    const auto& [code, backends] = layout;
    const double data = standing.data(code.k, backends);
    report.any_byte = std::max(report.any_byte, either_down(data, standing.catalog()));
    report.whole_file = either_down(report.whole_file, data);
    report.at_target &= standing.is_at_target(code.k, backends, target);
    std::vector<std::string>& names =
        report.layouts.emplace_back(code, std::vector<std::string>{}, bytes).backends;
    for (const BackendId backend : backends) names.push_back(volume.fleet().name_of(backend));
    std::ranges::sort(names);
  }
  return report;
}

}  // namespace strewfs
