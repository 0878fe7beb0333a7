#include "fs/store/read_ahead.h"

#include <algorithm>

#include "erasure/geometry.h"

namespace strewfs {
namespace {

constexpr std::uint64_t kMostHeldBytes = 64 * kMiB;
constexpr std::uint64_t kFurthestAhead = 8 * kMiB;

// How far from the end of the last read the next may begin and still continue it.
constexpr std::uint64_t kSlack = 512 * kKiB;

// Whole stripes, so that decoding never fetches a cell twice.
std::uint64_t window_size(const Pack& pack) {
  return round_up(2 * kMiB, Geometry(pack.code, pack.size, pack.cell_size).stripe_size());
}

}  // namespace

ReadAhead::ReadAhead(Fetcher& fetcher, FindPack find_pack)
    : fetcher_(fetcher), find_pack_(std::move(find_pack)), workers_({.threads = 4}) {}

Status ReadAhead::read(const Pack& pack, std::uint64_t offset, MutableBytes out) {
  if (const std::uint64_t ahead = follow(pack, offset, out.size())) {
    const std::uint64_t to = offset + out.size() + ahead;
    fetch_ahead(pack, offset, to);
    if (to > pack.size) {
      if (const std::optional<Pack> next = find_pack_(pack.id + 1)) {
        fetch_ahead(*next, 0, to - pack.size);
      }
    }
  }
  const std::uint64_t size = window_size(pack);
  while (!out.empty()) {
    const std::uint64_t skip = offset % size;
    const MutableBytes part = out.first(std::min(out.size(), size - skip));
    const auto window = await(pack.id, offset - skip);
    // A window fails if any of it is unreadable, so the exact range gets a try of its own.
    if (!window || skip + part.size() > window->bytes.size())
      return fetcher_.read(pack, offset, out);
    std::ranges::copy(window->bytes.bytes().subspan(skip, part.size()), part.begin());
    offset += part.size();
    out = out.subspan(part.size());
  }
  return {};
}

std::uint64_t ReadAhead::follow(const Pack& pack, std::uint64_t offset, std::uint64_t size) {
  const std::scoped_lock lock(mutex_);
  auto* stream = std::ranges::find_if(streams_, [&](const Stream& known) {
    if (known.pack + 1 == pack.id) return known.near_pack_end && offset < kSlack;
    return known.pack == pack.id && offset + kSlack >= known.end && offset <= known.end + kSlack;
  });
  if (stream == streams_.end()) {
    stream = std::ranges::min_element(streams_, {}, &Stream::last_used);
    *stream = {};
  }
  const std::uint64_t end = offset + size;
  *stream = {pack.id, end, end + kSlack >= pack.size, stream->reads + 1, stream->bytes + size,
             ++tick_};
  // Two random reads may well land close together; three seldom do.
  return stream->reads < 3 ? 0 : std::min(4 * stream->bytes, kFurthestAhead);
}

void ReadAhead::fetch_ahead(const Pack& pack, std::uint64_t from, std::uint64_t to) {
  const std::uint64_t size = window_size(pack);
  const std::scoped_lock lock(mutex_);
  for (std::uint64_t start = from - (from % size); start < std::min(to, pack.size); start += size) {
    if (const auto known = windows_.find({pack.id, start}); known != windows_.end()) {
      known->second->last_used = tick_;
      continue;
    }
    if (!make_room()) return;
    const auto window = std::make_shared<Window>(
        Window{.bytes = Buffer(std::min(size, pack.size - start)), .last_used = tick_});
    const bool started = workers_.submit([this, pack, start, window] {
      const Status fetched = fetcher_.read(pack, start, window->bytes.bytes(), stop_.get_token());
      const std::scoped_lock finishing(mutex_);
      window->done = true;
      window->good = fetched.has_value();
      arrived_.notify_all();
    });
    if (!started) return;
    windows_[{pack.id, start}] = window;
    held_bytes_ += window->bytes.size();
  }
}

bool ReadAhead::make_room() {
  constexpr std::size_t kMostWindows = 512;
  while (held_bytes_ >= kMostHeldBytes || windows_.size() >= kMostWindows) {
    const auto victim = std::ranges::min_element(windows_, {}, [](const auto& entry) {
      return std::pair(!entry.second->done, entry.second->last_used);
    });
    if (!victim->second->done) return false;
    held_bytes_ -= victim->second->bytes.size();
    windows_.erase(victim);
  }
  return true;
}

std::shared_ptr<const ReadAhead::Window> ReadAhead::await(PackId pack, std::uint64_t start) {
  std::unique_lock lock(mutex_);
  const auto found = windows_.find({pack, start});
  if (found == windows_.end()) return nullptr;
  const std::shared_ptr<Window> window = found->second;
  window->last_used = tick_;
  arrived_.wait(lock, [&] { return window->done; });  // Every fetch has a deadline.
  return window->good ? window : nullptr;
}

}  // namespace strewfs
