#include "base/buffer.h"

#include <sys/mman.h>

#include <algorithm>
#include <bit>
#include <deque>
#include <mutex>
#include <utility>

#include "base/error.h"

namespace strewfs {
namespace {

// Mapped blocks that wait for reuse; the longest unused go back to the system first.
class Pool {
 public:
  MutableBytes take(std::size_t size) {
    // Four sizes to each doubling, so that similar requests share blocks.
    size = round_up(size, std::bit_floor(size) / 4);
    {
      const std::scoped_lock lock(mutex_);
      const auto found = std::find_if(idle_.rbegin(), idle_.rend(),
                                      [&](MutableBytes block) { return block.size() == size; });
      if (found != idle_.rend()) {
        const MutableBytes block = *found;
        idle_.erase(std::next(found).base());
        idle_bytes_ -= size;
        return block;
      }
    }
    void* memory = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(memory != MAP_FAILED, "the system to have memory left");
    return {static_cast<std::byte*>(memory), size};
  }

  void give_back(MutableBytes block) {
    const std::scoped_lock lock(mutex_);
    idle_.push_back(block);
    idle_bytes_ += block.size();
    while (idle_bytes_ > kMostIdleBytes) {
      munmap(idle_.front().data(), idle_.front().size());
      idle_bytes_ -= idle_.front().size();
      idle_.pop_front();
    }
  }

 private:
  static constexpr std::size_t kMostIdleBytes = 96 * kMiB;

  std::mutex mutex_;
  std::deque<MutableBytes> idle_;
  std::size_t idle_bytes_ = 0;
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
