#pragma once

#include <array>
#include <functional>
#include <mutex>
#include <optional>

#include "catalog/catalog.h"
#include "fs/store/shared_reads.h"

namespace strewfs {

// Notices reads that move forward, and has what lies ahead fetched: further as a stream goes on, up
// to what keeps the backends' lines busy. Safe to call from many threads.
class ReadAhead {
 public:
  // The placement of a pack, if it has one.
  using FindPack = std::function<std::optional<Pack>(PackId)>;

  ReadAhead(Catalog& catalog, Fetcher& fetcher, SharedReads& reads, FindPack find_pack)
      : catalog_(catalog), fetcher_(fetcher), reads_(reads), find_pack_(std::move(find_pack)) {}

  // Follows streams through packs, which serves a tree of small files that were written together.
  void note_pack_read(const Pack& pack, std::uint64_t offset, std::uint64_t size);

  // Follows streams through a file, wherever its extents lie. True if this read is part of one.
  bool note_file_read(InodeId file, std::uint64_t offset, std::uint64_t size);

 private:
  struct Stream {
    std::uint64_t subject = 0;  // A pack or a file.
    std::uint64_t end = 0;
    std::uint64_t reads = 0;
    std::uint64_t bytes = 0;
    std::uint64_t last_used = 0;
    std::uint64_t next_look = 0;  // Its `bytes` when it is next worth looking ahead.
    bool near_pack_end = false;
  };
  using Streams = std::array<Stream, 16>;

  struct Step {
    bool streaming = false;
    std::uint64_t ahead = 0;  // How far to look now; zero if not at all.
  };

  // Bytes of a file that follow one another in a pack, and the part of them that is wanted.
  struct Run {
    PackId pack = 0;
    std::uint64_t start = 0;
    std::uint64_t from = 0;
    std::uint64_t to = 0;
    std::uint64_t end = 0;
  };

  static std::vector<Run> runs_of(std::span<const Extent> extents, std::uint64_t from,
                                  std::uint64_t to);
  void fetch_runs(std::span<const Run> runs, std::uint64_t streams);
  Step advance(Streams& streams, Stream* known, const Stream& read);
  [[nodiscard]] std::uint64_t furthest_ahead(const Pack& pack) const;

  Catalog& catalog_;
  Fetcher& fetcher_;
  SharedReads& reads_;
  const FindPack find_pack_;

  std::mutex mutex_;
  Streams in_packs_;
  Streams in_files_;
  std::uint64_t tick_ = 0;
};

}  // namespace strewfs
