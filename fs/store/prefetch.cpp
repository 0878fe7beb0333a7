#include "fs/store/prefetch.h"

#include <algorithm>
#include <atomic>
#include <map>
#include <thread>

namespace strewfs {
namespace {

constexpr std::uint64_t kBytesInStep = 128 * kMiB;
constexpr std::size_t kExtentsAtOnce = 256;
constexpr std::size_t kMostRanges = 16384;
constexpr std::size_t kThreads = 12;

struct Range {
  PackId pack = 0;
  std::uint64_t from = 0;
  std::uint64_t to = 0;

  auto operator<=>(const Range&) const = default;
};

// The blocks that the files use, until the step is full.
Result<std::vector<Range>> collect(Catalog& catalog, std::span<const InodeId> files,
                                   PrefetchStep& step) {
  std::vector<Range> ranges;
  std::uint64_t bytes = 0;
  while (step.files < files.size()) {
    const std::vector<Extent> extents = TRY(catalog.read([&](const View& view) {
      return view.extents(files[step.files], step.offset, INT64_MAX, kExtentsAtOnce);
    }));
    for (const Extent& extent : extents) {
      if (bytes >= kBytesInStep || ranges.size() == kMostRanges) return ranges;
      const std::uint64_t size = extent.compressed() ? extent.frame_size : extent.length;
      ranges.push_back({extent.pack, extent.pack_offset - (extent.pack_offset % DiskCache::kBlock),
                        round_up(extent.pack_offset + size, DiskCache::kBlock)});
      bytes += size;
      step.offset = extent.end;
    }
    if (extents.size() < kExtentsAtOnce) step = {.files = step.files + 1};
  }
  return ranges;
}

std::vector<Range> merged(std::vector<Range> ranges) {
  std::ranges::sort(ranges);
  std::vector<Range> joined;
  for (const Range& range : ranges) {
    if (!joined.empty() && joined.back().pack == range.pack && joined.back().to >= range.from) {
      joined.back().to = std::max(joined.back().to, range.to);
    } else {
      joined.push_back(range);
    }
  }
  return joined;
}

Status stage(PackReader& reader, const Pack& pack, const Range& range) {
  Buffer bytes(range.to - range.from);
  if (reader.cache().read(pack, range.from, bytes.bytes())) return {};
  TRY(reader.fetcher().read(pack, range.from, bytes.bytes()));
  return reader.cache().store(pack, range.from, bytes.bytes());
}

}  // namespace

Result<PrefetchStep> prefetch(Catalog& catalog, PackReader& reader, std::span<const InodeId> files,
                              std::uint64_t offset) {
  PrefetchStep step{.offset = offset};
  std::map<PackId, std::optional<Pack>> packs;
  std::vector<Range> windows;
  for (const Range& range : merged(TRY(collect(catalog, files, step)))) {
    if (!packs.contains(range.pack)) packs[range.pack] = TRY(reader.placement(range.pack));
    const std::optional<Pack>& pack = packs[range.pack];
    if (!pack) continue;
    const std::uint64_t window = SharedReads::window_size(*pack);
    const std::uint64_t end = std::min(range.to, pack->size);
    for (std::uint64_t at = range.from; at < end; at = windows.back().to) {
      windows.push_back({range.pack, at, std::min(round_up(at + 1, window), end)});
      step.bytes += windows.back().to - at;
    }
  }

  std::atomic<std::size_t> next = 0;
  std::vector<Status> outcomes(std::min(kThreads, windows.size()));
  {
    std::vector<std::jthread> threads;
    threads.reserve(outcomes.size());
    for (Status& outcome : outcomes) {
      threads.emplace_back([&] {
        for (std::size_t index = 0; (index = next++) < windows.size();) {
          outcome = stage(reader, *packs.at(windows[index].pack), windows[index]);
          if (!outcome) next = windows.size();
        }
      });
    }
  }
  for (const Status& outcome : outcomes) TRY(outcome);
  return step;
}

}  // namespace strewfs
