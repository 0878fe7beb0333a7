#include "fs/volume/file_report.h"

#include <algorithm>
#include <map>
#include <set>

#include "availability/models.h"
#include "fs/volume/standing.h"

namespace strewfs {
namespace {

using Placement = std::pair<CodeSpec, std::vector<BackendId>>;

// Where a file's saved bytes lie.
struct Spread {
  std::map<Placement, std::uint64_t> stored;
  std::set<Placement> usable;
};

// Also counts the extents and their bytes into `report`.
Result<Spread> follow_extents(Volume& volume, FileReport& report) {
  constexpr std::size_t kExtentsAtOnce = 4096;
  const Inode& inode = report.inode;
  Spread spread;
  report.unsaved_bytes = inode.allocated;
  for (std::uint64_t offset = 0; offset < inode.size;) {
    const std::vector<Extent> extents = TRY(volume.catalog().read([&](const View& view) {
      return view.extents(inode.id, offset, inode.size, kExtentsAtOnce);
    }));
    std::map<PackId, std::vector<Extent>> by_pack;
    for (const Extent& extent : extents) {
      report.packed_bytes += extent.packed_size();
      by_pack[extent.pack].push_back(extent);
    }
    for (const auto& [id, parts] : by_pack) {
      const std::optional<Pack> pack = TRY(volume.store().reader().placement(id));
      if (!pack) continue;
      const std::optional<Chore> repair = TRY(volume.catalog().read(
          [&](const View& view) { return view.find<Chore>({Chore::Kind::repair, pack->id}); }));
      spread.usable.insert({pack->code, pack->backends(repair.value_or(Chore{}).marks)});
      std::uint64_t& stored = spread.stored[{pack->code, pack->backends()}];
      for (const Extent& part : parts) {
        stored += part.length;
        report.unsaved_bytes = excess(report.unsaved_bytes, part.length);
        if (pack->lost_in(part) > 0) spread.usable.insert({pack->code, {}});
      }
    }
    report.extents += extents.size();
    offset = extents.empty() ? inode.size : extents.back().end;
  }
  return spread;
}

}  // namespace

Result<FileReport> report_file(Volume& volume, InodeId id) {
  FileReport report{.inode = TRY(volume.attributes().get(id))};
  const Spread spread = TRY(follow_extents(volume, report));
  for (const auto& [placement, bytes] : spread.stored) {
    std::vector<std::string>& names =
        report.layouts.emplace_back(placement.first, std::vector<std::string>{}, bytes).backends;
    for (const BackendId backend : placement.second)
      names.push_back(volume.fleet().name_of(backend));
    std::ranges::sort(names);
  }

  Standing standing(volume);
  PackTarget target;
  target.add(report.inode.target);
  report.target = standing.target_of(target);
  report.any_byte = report.whole_file = standing.catalog();
  report.at_target = report.unsaved_bytes == 0;
  for (const auto& [code, backends] : spread.usable) {
    const double data = standing.data(code.k, backends);
    report.any_byte = std::max(report.any_byte, either_down(data, standing.catalog()));
    report.whole_file = either_down(report.whole_file, data);
    report.at_target &= standing.is_at_target(code.k, backends, target);
  }
  return report;
}

}  // namespace strewfs
