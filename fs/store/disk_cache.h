#pragma once

#include <atomic>
#include <list>
#include <memory>
#include <mutex>
#include <string>
#include <unordered_map>

#include "base/buffer.h"
#include "base/worker_pool.h"
#include "catalog/rows.h"

namespace strewfs {

// Blocks of packs in a local folder: one sparse file a pack, each block sealed. A block that is not
// there or does not authenticate is a miss, so there is no index to go wrong, nothing is synced,
// and the folder may be deleted at any moment. The least recently used packs make room. Safe to
// call from many threads.
class DiskCache {
 public:
  static constexpr std::uint64_t kBlock = 16 * kKiB;

  struct Counts {
    std::uint64_t capacity = 0;
    std::uint64_t bytes = 0;
    std::uint64_t hit_bytes = 0;
    std::uint64_t uses = 0;
    std::uint64_t evicted_use = 0;  // What `uses` was at the last use of the last pack evicted.
  };

  // With a `capacity` of zero it touches nothing.
  DiskCache(std::string folder, std::uint64_t capacity, Key volume_key);
  DiskCache(const DiskCache&) = delete;
  DiskCache& operator=(const DiskCache&) = delete;
  ~DiskCache() { closing_ = true; }

  // False unless it has all of the range; `out` then holds rubbish.
  [[nodiscard]] bool read(const Pack& pack, std::uint64_t offset, MutableBytes out);

  // Keeps the whole blocks among `bytes`, which are the pack's from `offset`.
  [[nodiscard]] Status store(const Pack& pack, std::uint64_t offset, Bytes bytes);

  // The same in the background, unless that is too far behind.
  void offer(const Pack& pack, std::uint64_t offset, std::shared_ptr<const Buffer> bytes);

  [[nodiscard]] Counts counts() const;

 private:
  struct Entry {
    std::string name;
    std::uint64_t bytes = 0;
    std::uint64_t use = 0;
  };

  void scan();
  [[nodiscard]] bool may_hold(const std::string& name);
  [[nodiscard]] Status make_room(std::uint64_t bytes);
  void set_size(const std::string& name, std::uint64_t bytes);
  void forget(const std::string& name);

  const std::string folder_;
  const std::uint64_t capacity_;
  const Key volume_key_;
  std::atomic<std::uint64_t> offered_bytes_ = 0;
  std::atomic<std::uint64_t> hit_bytes_ = 0;
  std::atomic<bool> closing_ = false;

  std::mutex writing_;  // Held while files are written or removed; taken first.
  mutable std::mutex mutex_;
  bool scanned_ = false;
  std::uint64_t bytes_ = 0;
  std::uint64_t uses_ = 0;
  std::uint64_t evicted_use_ = 0;
  std::list<Entry> entries_;  // The least recently used first.
  std::unordered_map<std::string, std::list<Entry>::iterator> by_name_;

  WorkerPool writer_;
};

}  // namespace strewfs
