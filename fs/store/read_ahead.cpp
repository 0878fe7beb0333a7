#include "fs/store/read_ahead.h"

#include <algorithm>
#include <set>

namespace strewfs {
namespace {

constexpr std::uint64_t kLeastDepth = 8 * kMiB;
constexpr std::uint64_t kMostDepth = 32 * kMiB;

// How far from the end of the last read the next may begin and still continue it.
constexpr std::uint64_t kSlack = 512 * kKiB;

constexpr std::size_t kMostExtents = 1024;

// Tiny packs, as frequent syncs leave them, would otherwise be looked up by the thousand.
constexpr int kMostPacks = 16;

bool is_near(std::uint64_t offset, std::uint64_t end) {
  return offset + kSlack >= end && offset <= end + kSlack;
}

}  // namespace

// Needs the mutex. `known` is the end of `streams` if the read continues none.
ReadAhead::Step ReadAhead::advance(Streams& streams, Stream* known, const Stream& read) {
  if (known == streams.end()) {
    known = std::ranges::min_element(streams, {}, &Stream::last_used);
    *known = {};
  }
  *known = {read.subject, read.end,         known->reads + 1,  known->bytes + read.bytes,
            ++tick_,      known->next_look, read.near_pack_end};
  // Two random reads may well land close together; three seldom do.
  if (known->reads < 3) return {};
  if (known->bytes < known->next_look) return {.streaming = true};
  known->next_look = known->bytes + std::min(known->bytes / 2, kMiB);
  return {.streaming = true, .ahead = std::min(4 * known->bytes, kMostDepth)};
}

std::uint64_t ReadAhead::furthest_ahead(const Pack& pack) const {
  return std::clamp(fetcher_.bytes_in_flight(pack), kLeastDepth, kMostDepth);
}

void ReadAhead::note_pack_read(const Pack& pack, std::uint64_t offset, std::uint64_t size) {
  const std::uint64_t end = offset + size;
  std::unique_lock lock(mutex_);
  Stream* known = std::ranges::find_if(in_packs_, [&](const Stream& stream) {
    if (stream.subject + 1 == pack.id) return stream.near_pack_end && offset < kSlack;
    return stream.subject == pack.id && is_near(offset, stream.end);
  });
  const Step step = advance(
      in_packs_, known,
      {.subject = pack.id, .end = end, .bytes = size, .near_pack_end = end + kSlack >= pack.size});
  lock.unlock();
  if (step.ahead == 0) return;

  std::uint64_t to = end + std::min(step.ahead, furthest_ahead(pack));
  std::optional<Pack> next = pack;
  for (int packs = 0; next && packs < kMostPacks; ++packs) {
    if (!reads_.fetch_ahead(*next, std::exchange(offset, 0), to) || to <= next->size) break;
    to -= next->size;
    next = find_pack_(next->id + 1);
  }
}

bool ReadAhead::note_file_read(InodeId file, std::uint64_t offset, std::uint64_t size) {
  std::unique_lock lock(mutex_);
  Stream* known = std::ranges::find_if(in_files_, [&](const Stream& stream) {
    return stream.subject == file && is_near(offset, stream.end);
  });
  const Step step =
      advance(in_files_, known, {.subject = file, .end = offset + size, .bytes = size});
  // A small file is better served by the stream through its pack.
  const bool streaming =
      step.streaming && std::ranges::find(in_files_, tick_, &Stream::last_used)->bytes >= kMiB;
  lock.unlock();
  if (!streaming || step.ahead == 0) return streaming;

  const std::uint64_t to = offset + size + step.ahead;
  const auto extents =
      catalog_.read([&](const View& view) { return view.extents(file, offset, to, kMostExtents); });
  if (!extents) return false;  // The read that gets there says why.
  std::map<PackId, std::optional<Pack>> packs;
  std::set<std::pair<PackId, std::uint64_t>> windows;
  std::optional<std::uint64_t> budget;  // Counted in whole windows, however little they are needed.
  for (const Extent& whole : *extents) {
    const auto [entry, added] = packs.try_emplace(whole.pack);
    if (added) entry->second = find_pack_(whole.pack);
    const std::optional<Pack>& pack = entry->second;
    if (!pack) continue;
    if (!budget) budget = furthest_ahead(*pack);
    const Extent extent = whole.clipped(offset, to);
    const std::uint64_t window = SharedReads::window_size(*pack);
    const std::uint64_t end =
        extent.pack_offset + (extent.compressed() ? extent.frame_size : extent.length);
    for (std::uint64_t at = extent.pack_offset; at < end; at = round_up(at + 1, window)) {
      if (!windows.emplace(pack->id, at / window).second) continue;
      if (*budget == 0 || !reads_.fetch_ahead(*pack, at, at + 1)) return true;
      budget = excess(*budget, std::min(window, pack->size));
    }
  }
  return true;
}

}  // namespace strewfs
