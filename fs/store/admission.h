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

  Admission(Staging& staging, Spool& spool, Placer& placer, std::uint64_t spool_size,
            Duration io_timeout)
      : staging_(staging),
        spool_(spool),
        placer_(placer),
        spool_size_(spool_size),
        io_timeout_(io_timeout) {}

  // Waits while uploads make room. ENOSPC if none can, or after io_timeout without one.
  // Call it with no lock held.
  [[nodiscard]] Result<Ticket> admit(std::uint64_t bytes);

  // ENOSPC if the backends cannot take `bytes`, or the catalog's disk is full. Never waits
  // for uploads.
  [[nodiscard]] Status check_room(std::uint64_t bytes);

  // Before it refuses a writer for full backends it calls `make_room`, which says if it has tried.
  // Set it only while no one writes.
  void ask_for_room(std::function<bool()> make_room) { make_room_ = std::move(make_room); }

  // Whether the backends have been too full for a writer in the last seconds.
  [[nodiscard]] bool was_refused_lately() const;

  // What writers can still add.
  [[nodiscard]] std::uint64_t free_bytes();

  // Accepted, and not yet on the backends.
  [[nodiscard]] std::uint64_t unsaved_bytes() const { return promised_ + staging_.backlog().bytes; }

 private:
  [[nodiscard]] const char* shortage(const Staging::Backlog& backlog, std::uint64_t bytes);
  [[nodiscard]] bool plead_for_room();
  [[nodiscard]] Failure refuse_for(const char* shortage);

  Staging& staging_;
  Spool& spool_;
  Placer& placer_;
  const std::uint64_t spool_size_;
  const Duration io_timeout_;

  std::mutex mutex_;  // Makes checking and promising one step.
  std::atomic<std::uint64_t> promised_ = 0;
  std::atomic<Instant> last_complaint_{};
  std::atomic<Instant> found_full_{};
  std::atomic<Instant> next_plea_{};
  std::function<bool()> make_room_;
};

}  // namespace strewfs
