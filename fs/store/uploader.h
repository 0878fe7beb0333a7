#pragma once

#include <atomic>
#include <condition_variable>
#include <mutex>
#include <thread>
#include <vector>

#include "fs/store/placer.h"
#include "fs/store/staging.h"
#include "fs/store/upload_journal.h"

namespace strewfs {

// Threads that take sealed packs, oldest first, encode and seal them, and store all their fragments
// in parallel. A pack is tried until it is stored or dropped, each time on the backends that are up
// by then.
class Uploader {
 public:
  Uploader(Staging& staging, Spool& spool, Placer& placer, Fleet& fleet, UploadJournal& journal,
           Key volume_key, std::uint64_t epoch);
  Uploader(const Uploader&) = delete;
  Uploader& operator=(const Uploader&) = delete;

  // Abandons what is under way.
  ~Uploader();

  // How many packs were found damaged before any backend had them.
  [[nodiscard]] std::uint64_t damaged_packs() const { return damaged_packs_; }

 private:
  void work(const std::stop_token& stop);

  // Gets the best copy of each slice into memory, and returns those that have no good one.
  [[nodiscard]] Result<std::vector<std::uint32_t>> load(Staging::Upload& upload);
  [[nodiscard]] Result<Pack> attempt(Staging::Upload& upload, bool& has_sent,
                                     const std::stop_token& stop);
  [[nodiscard]] Result<Pack> store(const SpooledPack& staged, Bytes contents,
                                   const Placer::Choice& choice, const std::stop_token& stop);

  Staging& staging_;
  Spool& spool_;
  Placer& placer_;
  Fleet& fleet_;
  UploadJournal& journal_;
  const Key volume_key_;
  const std::uint64_t epoch_;
  std::atomic<std::uint64_t> damaged_packs_ = 0;
  std::vector<std::jthread> threads_;
};

}  // namespace strewfs
