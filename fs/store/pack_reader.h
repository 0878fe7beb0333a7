#pragma once

#include "catalog/catalog.h"
#include "fs/store/read_ahead.h"
#include "fs/store/staging.h"

namespace strewfs {

struct ReadOptions {
  std::string cache_folder;
  std::uint64_t cache_size = 0;
  Duration least_patience{};  // Before a get is hedged.
};

// Reads any pack, wherever it is now: memory, the spool, the cache or the backends.
// Safe to call from many threads.
class PackReader {
 public:
  // Whether a read may start or feed a stream through its pack.
  enum class Follow : bool { no, pack };

  PackReader(Catalog& catalog, Staging& staging, Fleet& fleet, const Key& volume_key,
             const ReadOptions& options);

  // Says that a file is about to be read here. Pass the result to the reads that this takes.
  [[nodiscard]] Follow announce(InodeId file, std::uint64_t offset, std::uint64_t size) {
    return read_ahead_.note_file_read(file, offset, size) ? Follow::no : Follow::pack;
  }

  // Fills all of `out` with verified bytes, or fails.
  [[nodiscard]] Status read(PackAddress address, MutableBytes out, Follow follow);

  // Says that fragments or packs which a read under way may still look for are about to go.
  void note_moves() { ++moves_; }

  // For a read-only catalog: `catch_up` brings it up to date, and says whether that changed it.
  void follow_moves(std::function<bool()> catch_up) { catch_up_ = std::move(catch_up); }

  // Take `moves` before looking at the catalog. After a failure, these say if it is worth looking
  // again.
  [[nodiscard]] std::uint64_t moves() const { return moves_; }
  [[nodiscard]] bool has_moved_since(std::uint64_t moves) const {
    return moves_ != moves || (catch_up_ && catch_up_());
  }

  // Nothing if the pack is not on the backends yet.
  [[nodiscard]] Result<std::optional<Pack>> placement(PackId pack);

  [[nodiscard]] Fetcher& fetcher() { return fetcher_; }
  [[nodiscard]] DiskCache& cache() { return cache_; }

 private:
  Catalog& catalog_;
  Staging& staging_;
  std::atomic<std::uint64_t> moves_ = 0;
  std::function<bool()> catch_up_;
  Fetcher fetcher_;
  DiskCache cache_;
  SharedReads reads_;
  ReadAhead read_ahead_;
};

}  // namespace strewfs
