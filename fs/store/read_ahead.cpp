#include "fs/store/read_ahead.h"

#include <algorithm>
#include <set>

namespace strewfs {
namespace {

constexpr std::uint64_t kLeastDepth = 8 * kMiB;
constexpr std::uint64_t kMostDepth = 32 * kMiB;

// Streams share the lines, and so the depth.
constexpr std::uint64_t kLeastShare = 3 * kMiB;
constexpr std::uint64_t kRecentReads = 32;

// How far from the end of the last read the next may begin and still continue it.
constexpr std::uint64_t kSlack = 512 * kKiB;

constexpr std::uint64_t kLongRun = 512 * kKiB;
constexpr std::size_t kMostExtents = 1024;

// Tiny packs, as frequent syncs leave them, would otherwise be looked up by the thousand.
constexpr int kMostPacks = 16;

// The kernel has several reads under way, which may overtake one another.
bool is_near(std::uint64_t offset, std::uint64_t size, std::uint64_t end) {
  const std::uint64_t slack = std::max(kSlack, 3 * size);
  return offset + slack >= end && offset <= end + slack;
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
    return stream.subject == pack.id && is_near(offset, size, stream.end);
  });
  const Step step = advance(
      in_packs_, known,
      {.subject = pack.id, .end = end, .bytes = size, .near_pack_end = end + kSlack >= pack.size});
  lock.unlock();
  if (step.ahead == 0) return;

  std::uint64_t to = end + std::min(step.ahead, furthest_ahead(pack));
  std::optional<Pack> next = pack;
  for (int packs = 0; next && packs < kMostPacks; ++packs) {
    const std::uint64_t whole = round_up(to, SharedReads::window_size(*next));
    if (!reads_.fetch_ahead(*next, std::exchange(offset, 0), whole) || to <= next->size) break;
    to -= next->size;
    next = find_pack_(next->id + 1);
  }
}

bool ReadAhead::note_file_read(InodeId file, std::uint64_t offset, std::uint64_t size) {
  std::unique_lock lock(mutex_);
  Stream* known = std::ranges::find_if(in_files_, [&](const Stream& stream) {
    return stream.subject == file && is_near(offset, size, stream.end);
  });
  const Step step =
      advance(in_files_, known, {.subject = file, .end = offset + size, .bytes = size});
  // A small file is better served by the stream through its pack.
  const bool streaming =
      step.streaming && std::ranges::find(in_files_, tick_, &Stream::last_used)->bytes >= kMiB;
  const auto streams = std::ranges::count_if(in_files_, [&](const Stream& stream) {
    return stream.bytes >= kMiB && tick_ - stream.last_used < kRecentReads;
  });
  lock.unlock();
  if (!streaming || step.ahead == 0) return streaming;

  const std::uint64_t to = offset + size + step.ahead;
  const auto extents =
      catalog_.read([&](const View& view) { return view.extents(file, offset, to, kMostExtents); });
  if (!extents) return false;  // The read that gets there says why.
  fetch_runs(runs_of(*extents, offset, to), streams);
  return true;
}

std::vector<ReadAhead::Run> ReadAhead::runs_of(std::span<const Extent> extents, std::uint64_t from,
                                               std::uint64_t to) {
  std::vector<Run> runs;
  for (const Extent& whole : extents) {
    const Extent part = whole.clipped(from, to);
    if (runs.empty() || runs.back().pack != whole.pack || runs.back().end != whole.pack_offset) {
      runs.push_back({whole.pack, whole.pack_offset, part.pack_offset});
    }
    runs.back().to = part.pack_offset + (part.compressed() ? part.frame_size : part.length);
    runs.back().end = whole.pack_offset + (whole.compressed() ? whole.frame_size : whole.length);
  }
  // The last frame that was looked at need not be the last of its run.
  if (!extents.empty() && extents.back().compressed()) runs.back().end = INT64_MAX;
  return runs;
}

// Around a short run, the rest of its window is likely to be wanted too. Around a long one lie
// other files that were written at the same time.
void ReadAhead::fetch_runs(std::span<const Run> runs, std::uint64_t streams) {
  std::map<PackId, std::optional<Pack>> packs;
  std::set<std::pair<PackId, std::uint64_t>> windows;  // Those fetched whole.
  std::optional<std::uint64_t> budget;
  for (const Run& run : runs) {
    const auto [entry, added] = packs.try_emplace(run.pack);
    if (added) entry->second = find_pack_(run.pack);
    const std::optional<Pack>& pack = entry->second;
    if (!pack) continue;
    if (!budget) budget = std::max(furthest_ahead(*pack) / streams, kLeastShare);
    const std::uint64_t window = SharedReads::window_size(*pack);
    const bool is_long = run.end - run.start >= kLongRun;
    for (std::uint64_t at = run.from; at < run.to; at = round_up(at + 1, window)) {
      if (!is_long && !windows.emplace(run.pack, at / window).second) continue;
      const std::uint64_t end = std::min(round_up(at + 1, window), is_long ? run.end : pack->size);
      if (*budget == 0 || !reads_.fetch_ahead(*pack, at, end)) return;
      budget = excess(*budget, is_long ? end - at : std::min(window, pack->size));
    }
  }
}

}  // namespace strewfs
