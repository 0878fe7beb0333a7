#include "fs/mount/request_loop.h"

#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <sys/eventfd.h>

#include <array>
#include <cstdlib>
#include <memory>
#include <thread>

namespace strewfs {
namespace {

using namespace std::chrono_literals;

// Each may wait on a backend, and each keeps a buffer of 1 MiB.
constexpr std::size_t kMostThreads = 160;

constexpr auto kLongestSpin = 100us;
constexpr Duration kTick = 1ms;
constexpr Duration kDormantAfter = 50ms;
constexpr Duration kCrowdedFor = 100ms;

// A signal handler may run at any moment, so what it touches lasts as long as the process.
std::atomic<bool> ending = false;
std::atomic<int> ending_event = -1;

// libfuse allocates it at the first request.
fuse_buf& own_buffer() {
  const auto release = [](fuse_buf* buffer) {
    std::free(buffer->mem);  // NOLINT(cppcoreguidelines-no-malloc)
    delete buffer;
  };
  thread_local const std::unique_ptr<fuse_buf, decltype(release)> buffer(new fuse_buf{}, release);
  return *buffer;
}

// Without a write_buf handler, libfuse leaves no request in a pipe.
std::uint32_t call_of(const fuse_buf& request) {
  return static_cast<const fuse_in_header*>(request.mem)->opcode;
}

}  // namespace

RequestLoop::RequestLoop(fuse_session* session)
    : session_(session), threads_({.threads = kMostThreads}) {
  if (ending_event < 0) ending_event = eventfd(0, EFD_CLOEXEC);
}

void RequestLoop::end() {
  ending = true;
  eventfd_write(ending_event, 1);
}

bool RequestLoop::is_ending() { return ending; }

void RequestLoop::finish(int error) {
  const std::scoped_lock lock(mutex_);
  if (!is_over_.exchange(true)) error_ = error;
  roused_.notify_one();
}

Status RequestLoop::run() {
  if (ending_event < 0 || fcntl(fuse_session_fd(session_), F_SETFL, O_NONBLOCK) != 0) {
    return system_failure(errno, "cannot listen to the kernel");
  }
  summon_listener();
  Instant active = SteadyClock::now();
  std::unique_lock lock(mutex_);
  for (std::uint64_t seen = 0; !is_over_ && !ending;) {
    roused_.wait_for(lock, kTick);
    const std::uint64_t before = std::exchange(seen, received_);
    const bool moved = seen != before;
    if (moved) active = SteadyClock::now();
    if (!has_listener_ && !moved) {
      if (has_request()) crowded_ = SteadyClock::now();
      summon_listener();
    } else if (SteadyClock::now() - active > kDormantAfter) {
      is_dormant_ = true;
      roused_.wait(lock, [&] { return is_over_ || received_ != seen || !has_listener_; });
      is_dormant_ = false;
    }
  }
  end();
  return error_ == 0 ? Status{} : system_failure(error_, "the connection to the kernel broke");
}

void RequestLoop::summon_listener() {
  if (has_listener_.exchange(true)) return;
  if (!threads_.submit([this] { listen(); })) has_listener_ = false;
}

void RequestLoop::listen() {
  fuse_buf& request = own_buffer();
  do {
    if (!receive(request)) return;
    ++received_;
    has_listener_ = false;
    if (is_dormant_) {
      const std::scoped_lock lock(mutex_);
      roused_.notify_one();
    }
    if (wants_relief(request)) summon_listener();
    const bool is_first = call_of(request) == FUSE_INIT;
    fuse_session_process_buf(session_, &request);
    if (is_first && fuse_session_exited(session_) != 0) finish(EPROTO);
  } while (!has_listener_.exchange(true));
}

bool RequestLoop::receive(fuse_buf& request) {
  static const bool has_spare_core = std::thread::hardware_concurrency() > 1;
  const Instant began = SteadyClock::now();
  while (!ending) {
    const int size = fuse_session_receive_buf(session_, &request);
    const bool is_soon = SteadyClock::now() - began < kLongestSpin;
    if (size > 0) {
      is_brisk_ = is_soon && has_spare_core;
      return true;
    }
    if (size != -EAGAIN && size != -EINTR) {
      finish(-size);
      return false;
    }
    if (is_brisk_ && is_soon) {
      std::this_thread::yield();
    } else {
      std::array<pollfd, 2> sources{{{fuse_session_fd(session_), POLLIN}, {ending_event, POLLIN}}};
      poll(sources.data(), sources.size(), -1);  // Whatever ends it, the next receive tells.
    }
  }
  finish(0);
  return false;
}

bool RequestLoop::has_request() const {
  pollfd source{fuse_session_fd(session_), POLLIN};
  return poll(&source, 1, 0) > 0;
}

// The other calls take turns at the catalog anyway.
bool RequestLoop::wants_relief(const fuse_buf& request) {
  const std::uint32_t call = call_of(request);
  if (call == FUSE_FSYNC || call == FUSE_FSYNCDIR || call == FUSE_SETLKW) return true;
  if (call != FUSE_READ && call != FUSE_WRITE) return false;
  return SteadyClock::now() - crowded_.load() < kCrowdedFor || has_request();
}

}  // namespace strewfs
