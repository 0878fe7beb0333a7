#include "fs/store/shared_reads.h"

#include <algorithm>

#include "base/interruption.h"
#include "erasure/geometry.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

constexpr std::uint64_t kMostBytesAhead = 64 * kMiB;
constexpr std::uint64_t kMostBytesUsed = 16 * kMiB;
constexpr std::size_t kMostPieces = 512;  // On each shelf.
constexpr std::size_t kThreads = 16;

// A piece that no one has come for in this time was a wrong guess.
constexpr Duration kUnwantedAfter = 2s;

}  // namespace

SharedReads::SharedReads(Fetcher& fetcher, DiskCache& cache)
    : fetcher_(fetcher), cache_(cache), workers_({.threads = kThreads}) {}

std::uint64_t SharedReads::window_size(const Pack& pack) {
  return round_up(2 * kMiB, Geometry(pack.code, pack.size, pack.cell_size).stripe_size());
}

Status SharedReads::read(const Pack& pack, std::uint64_t offset, MutableBytes out) {
  if (offset + out.size() > pack.size) return fetcher_.read(pack, offset, out);  // It says why.
  while (!out.empty()) {
    const std::size_t size = TRY(read_some(pack, offset, out));
    offset += size;
    out = out.subspan(size);
  }
  return {};
}

Result<std::size_t> SharedReads::read_some(const Pack& pack, std::uint64_t offset,
                                           MutableBytes out) {
  std::unique_lock lock(mutex_);
  std::shared_ptr<Piece> piece = find({pack.id, offset});
  if (!piece || !piece->done) {
    // A piece may wait for backends on account of bytes that this read does not need.
    lock.unlock();
    if (cache_.read(pack, offset, out)) return out.size();
    lock.lock();
    piece = find({pack.id, offset});
  }
  if (!piece) {
    // Whole blocks, which is what the backends send and the cache keeps.
    std::uint64_t from = offset - (offset % DiskCache::kBlock);
    while (const auto before = find({pack.id, from})) from = before->end();
    const std::uint64_t to = round_up(offset + out.size(), DiskCache::kBlock);
    piece = add({pack.id, from}, std::min(to, pack.size), used_);
  }
  // One that is still queued may be behind others that are stuck.
  const bool ours = !std::exchange(piece->begun, true);
  shelve(piece, &used_);
  while (used_.bytes > kMostBytesUsed || used_.pieces.size() > kMostPieces) {
    drop(used_.pieces.front());
  }
  out = out.first(std::min(out.size(), piece->end() - offset));

  if (ours) {
    lock.unlock();
    const Status filled = fill(pack, piece, {});
    if (!filled && (filled.error().fault == Fault::posix || out.size() == piece->bytes->size())) {
      return Failure(filled.error());
    }
  } else {
    // Every fetch has a deadline.
    while (!arrived_.wait_for(lock, Interruption::kPollEvery, [&] { return piece->done; })) {
      TRY(Interruption::check());
    }
    lock.unlock();
  }
  if (piece->good) {
    std::copy_n(piece->bytes->data() + (offset - piece->place.second), out.size(), out.begin());
  } else {
    // A piece fails if any of it is unreadable, so the exact range gets a try of its own.
    TRY(fetcher_.read(pack, offset, out));
  }
  return out.size();
}

bool SharedReads::fetch_ahead(const Pack& pack, std::uint64_t from, std::uint64_t to) {
  const std::uint64_t window = window_size(pack);
  const std::uint64_t stripe = Geometry(pack.code, pack.size, pack.cell_size).stripe_size();
  const std::uint64_t end = std::min(round_up(to, stripe), pack.size);
  const std::scoped_lock lock(mutex_);
  for (std::uint64_t at = from - (from % stripe); at < end;) {
    std::shared_ptr<Piece> piece = find({pack.id, at});
    if (!piece) {
      if (!make_room_ahead()) return false;
      piece = add({pack.id, at}, std::min(round_up(at + 1, window), end), ahead_);
      // Whoever needs it tries for itself, and gets the error.
      if (!workers_.submit([this, pack, queued = std::weak_ptr(piece)] {
            const std::shared_ptr<Piece> own =
                queued.lock();  // A reader may be done with it by now.
            if (const std::scoped_lock claiming(mutex_); !own || std::exchange(own->begun, true))
              return;
            std::ignore = fill(pack, own, stop_.get_token());
          })) {
        drop(piece);
        return false;
      }
    }
    at = piece->end();
  }
  return true;
}

Status SharedReads::fill(const Pack& pack, const std::shared_ptr<Piece>& piece,
                         const std::stop_token& stop) {
  const std::uint64_t offset = piece->place.second;
  Status filled;
  try {
    if (!cache_.read(pack, offset, piece->bytes->bytes())) {
      filled = fetcher_.read(pack, offset, piece->bytes->bytes(), stop);
      if (filled && fetcher_.is_remote(pack)) cache_.offer(pack, offset, piece->bytes);
    }
  } catch (const std::exception& error) {  // Others wait for it to be done.
    filled = fail(Fault::failed, "a read failed: {}", error.what());
  }
  const std::scoped_lock lock(mutex_);
  piece->done = true;
  piece->good = filled.has_value();
  if (!filled) drop(piece);
  arrived_.notify_all();
  return filled;
}

std::shared_ptr<SharedReads::Piece> SharedReads::find(Place place) const {
  const auto after = pieces_.upper_bound(place);
  if (after == pieces_.begin()) return nullptr;
  const std::shared_ptr<Piece>& piece = std::prev(after)->second;
  return piece->place.first == place.first && piece->end() > place.second ? piece : nullptr;
}

std::shared_ptr<SharedReads::Piece> SharedReads::add(Place place, std::uint64_t furthest_end,
                                                     Shelf& shelf) {
  const auto after = pieces_.upper_bound(place);
  if (after != pieces_.end() && after->first.first == place.first) {
    furthest_end = std::min(furthest_end, after->first.second);
  }
  const auto piece = std::make_shared<Piece>(
      Piece{place, std::make_shared<Buffer>(furthest_end - place.second), SteadyClock::now()});
  pieces_.emplace_hint(after, place, piece);
  shelve(piece, &shelf);
  return piece;
}

// Moves it to the end of a shelf, or off all.
void SharedReads::shelve(const std::shared_ptr<Piece>& piece, Shelf* shelf) {
  if (Shelf* old = std::exchange(piece->shelf, shelf)) {
    old->bytes -= piece->bytes->size();
    old->pieces.erase(piece->position);
  }
  if (shelf == nullptr) return;
  shelf->bytes += piece->bytes->size();
  piece->position = shelf->pieces.insert(shelf->pieces.end(), piece);
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): the caller's may be the one on the shelf.
void SharedReads::drop(std::shared_ptr<Piece> piece) {
  if (piece->shelf == nullptr) return;
  shelve(piece, nullptr);
  pieces_.erase(piece->place);
}

bool SharedReads::make_room_ahead() {
  while (ahead_.bytes >= kMostBytesAhead || ahead_.pieces.size() >= kMostPieces) {
    const Piece& oldest = *ahead_.pieces.front();
    if (!oldest.done || SteadyClock::now() - oldest.made < kUnwantedAfter) return false;
    drop(ahead_.pieces.front());
  }
  return true;
}

}  // namespace strewfs
