#pragma once

#include <condition_variable>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <stop_token>

#include "base/worker_pool.h"
#include "fs/store/disk_cache.h"
#include "fs/store/fetcher.h"

namespace strewfs {

// The pieces of packs that are on their way or have just arrived, in a bounded memory. Readers of
// the same bytes share one fetch, and the disk cache is asked before the backends. Safe to call
// from many threads.
class SharedReads {
 public:
  SharedReads(Fetcher& fetcher, DiskCache& cache);
  SharedReads(const SharedReads&) = delete;
  SharedReads& operator=(const SharedReads&) = delete;
  ~SharedReads() { stop_.request_stop(); }

  // As Fetcher::read.
  [[nodiscard]] Status read(const Pack& pack, std::uint64_t offset, MutableBytes out);

  // Begins to fetch the stripes around a range, a window at a time. False if the memory for that is
  // used up.
  bool fetch_ahead(const Pack& pack, std::uint64_t from, std::uint64_t to);

  // Whole stripes, so that decoding never fetches a cell twice.
  [[nodiscard]] static std::uint64_t window_size(const Pack& pack);

 private:
  struct Piece;
  using Place = std::pair<PackId, std::uint64_t>;

  // Pieces in the order in which they make room.
  struct Shelf {
    std::list<std::shared_ptr<Piece>> pieces;
    std::uint64_t bytes = 0;
  };

  struct Piece {
    Place place;
    std::shared_ptr<Buffer> bytes;
    Instant made;
    bool begun = false;
    bool done = false;
    bool good = false;
    Shelf* shelf = nullptr;  // Null once it is dropped.
    std::list<std::shared_ptr<Piece>>::iterator position;

    [[nodiscard]] std::uint64_t end() const { return place.second + bytes->size(); }
  };

  // Reads what one piece holds of `out`, and returns how much that is.
  [[nodiscard]] Result<std::size_t> read_some(const Pack& pack, std::uint64_t offset,
                                              MutableBytes out);
  // Whoever has set the piece's `begun` calls it.
  Status fill(const Pack& pack, const std::shared_ptr<Piece>& piece, const std::stop_token& stop);

  // These need the mutex.
  [[nodiscard]] std::shared_ptr<Piece> find(Place place) const;
  [[nodiscard]] std::shared_ptr<Piece> add(Place place, std::uint64_t furthest_end, Shelf& shelf);
  static void shelve(const std::shared_ptr<Piece>& piece, Shelf* shelf);
  void drop(std::shared_ptr<Piece> piece);
  [[nodiscard]] bool make_room_ahead();

  Fetcher& fetcher_;
  DiskCache& cache_;

  std::mutex mutex_;
  std::condition_variable arrived_;
  std::map<Place, std::shared_ptr<Piece>> pieces_;  // They never overlap.
  Shelf ahead_;                                     // Not read from yet.
  Shelf used_;

  std::stop_source stop_;
  WorkerPool workers_;
};

}  // namespace strewfs
