#include "base/buffer.h"

#include <sys/mman.h>

#include <algorithm>
#include <bit>
#include <deque>
#include <mutex>
#include <utility>

#include "base/clock.h"
#include "base/error.h"

namespace strewfs {
namespace {

constexpr std::size_t kHugePage = 2 * kMiB;

// Large blocks lie on huge pages, which spares most page faults.
MutableBytes map_block(std::size_t size) {
  const std::size_t slack = size >= kHugePage ? kHugePage : 0;
  void* memory =
      mmap(nullptr, size + slack, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  require(memory != MAP_FAILED, "the system to have memory left");
  auto* start = static_cast<std::byte*>(memory);
  if (slack == 0) return {start, size};
  const std::size_t lead = (slack - (reinterpret_cast<std::uintptr_t>(start) % slack)) % slack;
  if (lead > 0) munmap(start, lead);
  munmap(start + lead + size, slack - lead);
  madvise(start + lead, size, MADV_HUGEPAGE);  // Only a hint.
  return {start + lead, size};
}

// Mapped blocks that wait for reuse; the longest unused go back to the system first.
class Pool {
 public:
  MutableBytes take(std::size_t size) {
    // Four sizes to each doubling, so that similar requests share blocks.
    size = round_up(size, std::bit_floor(size) / 4);
    {
      const std::scoped_lock lock(mutex_);
      const auto found = std::find_if(idle_.rbegin(), idle_.rend(),
                                      [&](const Idle& idle) { return idle.block.size() == size; });
      if (found != idle_.rend()) {
        const MutableBytes block = found->block;
        idle_.erase(std::next(found).base());
        idle_bytes_ -= size;
        return block;
      }
      mapped_bytes_ += size;
      trim();
    }
    return map_block(size);
  }

  void give_back(MutableBytes block) {
    const std::scoped_lock lock(mutex_);
    idle_.push_back({block, SteadyClock::now()});
    idle_bytes_ += block.size();
    trim();
  }

 private:
  // A stream of writes goes round in this much.
  static constexpr std::size_t kWorkingSet = 256 * kMiB;
  static constexpr std::size_t kAlwaysKept = 16 * kMiB;
  static constexpr Duration kKeptFor = std::chrono::seconds(5);

  struct Idle {
    MutableBytes block;
    Instant since;
  };

  void trim() {
    while (idle_bytes_ > kAlwaysKept &&
           (mapped_bytes_ > kWorkingSet || SteadyClock::now() - idle_.front().since > kKeptFor)) {
      const MutableBytes block = idle_.front().block;
      munmap(block.data(), block.size());
      idle_bytes_ -= block.size();
      mapped_bytes_ -= block.size();
      idle_.pop_front();
    }
  }

  std::mutex mutex_;
  std::deque<Idle> idle_;
  std::size_t idle_bytes_ = 0;
  std::size_t mapped_bytes_ = 0;
};

Pool& pool() {
  // Never destroyed: a thread stuck on a dead disk may return its buffer during exit.
  static Pool& instance = *new Pool;
  return instance;
}

}  // namespace

Buffer::Buffer(std::size_t size)
    : block_(size >= kAlignedFrom ? pool().take(size) : MutableBytes(new std::byte[size], size)),
      view_(block_.first(size)) {}

Buffer::Buffer(Buffer&& other) noexcept
    : block_(std::exchange(other.block_, {})), view_(std::exchange(other.view_, {})) {}

Buffer& Buffer::operator=(Buffer&& other) noexcept {
  Buffer taken(std::move(other));
  std::swap(block_, taken.block_);
  std::swap(view_, taken.view_);
  return *this;
}

Buffer::~Buffer() {
  if (block_.size() >= kAlignedFrom) {
    pool().give_back(block_);
  } else {
    delete[] block_.data();
  }
}

void Buffer::narrow(std::size_t offset, std::size_t size) {
  require(offset <= view_.size() && size <= view_.size() - offset, "a range inside the buffer");
  view_ = view_.subspan(offset, size);
}

}  // namespace strewfs
