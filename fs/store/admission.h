#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <mutex>
#include <utility>

#include "fs/store/placer.h"
#include "fs/store/staging.h"

namespace strewfs {

// Accepts writes against known free space, and slows writers to the pace of the backends, so that
// memory and the spool stay bounded. Safe to call from many threads.
class Admission {
 public:
  // Bytes that were accepted and are not in a pack yet. Destroy it once they are.
  class Ticket {
   public:
    Ticket() = default;
    Ticket(std::atomic<std::uint64_t>& promised, std::uint64_t bytes)
        : promised_(&promised), bytes_(bytes) {
      promised += bytes;
    }
    Ticket(Ticket&& other) noexcept { absorb(other); }
    Ticket& operator=(Ticket&&) = delete;
    Ticket(const Ticket&) = delete;
    Ticket& operator=(const Ticket&) = delete;
    ~Ticket() { release(); }

    void absorb(Ticket& other) {
      promised_ = other.promised_;
      bytes_ += std::exchange(other.bytes_, 0);
    }
    void release() {
      if (bytes_ != 0) *promised_ -= std::exchange(bytes_, 0);
    }

   private:
    std::atomic<std::uint64_t>* promised_ = nullptr;
    std::uint64_t bytes_ = 0;
  };

  Admission(Staging& staging, Spool& spool, Placer& placer, Fleet& fleet, std::uint64_t spool_size)
      : staging_(staging),
        spool_(spool),
        placer_(placer),
        fleet_(fleet),
        spool_size_(spool_size),
        io_timeout_(fleet.io_timeout()) {}

  // Waits while uploads make room. ENOSPC if none can, or after io_timeout without one.
  // Call it with no lock held.
  [[nodiscard]] Result<Ticket> admit(std::uint64_t bytes);

  // ENOSPC if the backends cannot take `bytes`, or the catalog's disk is full. Never waits
  // for uploads.
  [[nodiscard]] Status check_room(std::uint64_t bytes);

  // For a change that needs nothing but its record. A full volume takes those until they have used
  // a quarter of the headroom, so that deletions and compaction still find the rest.
  [[nodiscard]] Status check_record_room();
  void note_commit(std::uint64_t bytes);

  // After a sync has failed for want of space. True if it is worth trying again.
  [[nodiscard]] bool unblock();

  // Before it refuses a writer for want of space it calls `make_room`, which says whether so many
  // bytes fit now, besides all that was accepted. Set it only while no one writes.
  using MakeRoom = std::function<bool(std::uint64_t bytes)>;
  void ask_for_room(MakeRoom make_room) { make_room_ = std::move(make_room); }

  // Whether a writer has been refused in the last seconds.
  [[nodiscard]] bool has_just_refused() const;

  // What writers can still add.
  [[nodiscard]] std::uint64_t free_bytes();

  // What the disk of state_dir lacks for `bytes` more, besides all that was accepted.
  [[nodiscard]] Spool::Shortfall disk_shortfall(std::uint64_t bytes) {
    return spool_.shortfall(promised_ + staging_.backlog().unspooled_bytes + bytes);
  }

  // Whether `bytes` more would be accepted now, as far as space goes.
  [[nodiscard]] bool has_room(std::uint64_t bytes) {
    return free_bytes() >= bytes && (bytes == 0 || disk_shortfall(bytes).bytes == 0);
  }

  // Accepted, and not yet on the backends.
  [[nodiscard]] std::uint64_t unsaved_bytes() const { return promised_ + staging_.backlog().bytes; }

 private:
  [[nodiscard]] const char* shortage(const Staging::Backlog& backlog, std::uint64_t bytes);
  [[nodiscard]] bool plead_for_room(std::uint64_t bytes);
  [[nodiscard]] Failure refuse_for(const char* shortage);

  Staging& staging_;
  Spool& spool_;
  Placer& placer_;
  Fleet& fleet_;
  const std::uint64_t spool_size_;
  const Duration io_timeout_;

  std::mutex mutex_;  // Makes checking and promising one step.
  std::atomic<std::uint64_t> promised_ = 0;
  std::atomic<Instant> last_complaint_{};
  std::atomic<Instant> refused_{};
  std::atomic<std::uint64_t> logged_while_full_ = 0;
  MakeRoom make_room_;
};

}  // namespace strewfs
