#pragma once

#include <array>
#include <condition_variable>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <stop_token>

#include "base/worker_pool.h"
#include "fs/store/fetcher.h"

namespace strewfs {

// Notices reads that move forward through a pack, and fetches what lies ahead into a bounded
// memory. Working on packs rather than files, it serves a large file and a tree of small ones
// alike. Safe to call from many threads.
class ReadAhead {
 public:
  // The placement of a pack, if it has one.
  using FindPack = std::function<std::optional<Pack>(PackId)>;

  ReadAhead(Fetcher& fetcher, FindPack find_pack);
  ReadAhead(const ReadAhead&) = delete;
  ReadAhead& operator=(const ReadAhead&) = delete;
  ~ReadAhead() { stop_.request_stop(); }

  // As Fetcher::read.
  [[nodiscard]] Status read(const Pack& pack, std::uint64_t offset, MutableBytes out);

 private:
  struct Window {
    Buffer bytes;
    bool done = false;
    bool good = false;
    std::uint64_t last_used = 0;
  };

  struct Stream {
    PackId pack = 0;
    std::uint64_t end = 0;
    bool near_pack_end = false;
    std::uint64_t reads = 0;
    std::uint64_t bytes = 0;
    std::uint64_t last_used = 0;
  };

  // How far past this read to fetch; zero if it is not part of a stream.
  std::uint64_t follow(const Pack& pack, std::uint64_t offset, std::uint64_t size);
  void fetch_ahead(const Pack& pack, std::uint64_t from, std::uint64_t to);
  bool make_room();
  std::shared_ptr<const Window> await(PackId pack, std::uint64_t start);

  Fetcher& fetcher_;
  const FindPack find_pack_;

  std::mutex mutex_;
  std::condition_variable arrived_;
  std::map<std::pair<PackId, std::uint64_t>, std::shared_ptr<Window>> windows_;
  std::uint64_t held_bytes_ = 0;
  std::array<Stream, 16> streams_;
  std::uint64_t tick_ = 0;

  std::stop_source stop_;
  WorkerPool workers_;
};

}  // namespace strewfs
