#pragma once

#include <unistd.h>

#include <utility>

namespace strewfs {

// Owns a file descriptor; a negative one is none. The destructor cannot report a failure, so call
// `close` on a file that was written to.
class Descriptor {
 public:
  Descriptor() = default;
  explicit Descriptor(int fd) : fd_(fd) {}
  Descriptor(Descriptor&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  Descriptor& operator=(Descriptor&& other) noexcept {
    const Descriptor old(std::exchange(fd_, std::exchange(other.fd_, -1)));
    return *this;
  }
  Descriptor(const Descriptor&) = delete;
  Descriptor& operator=(const Descriptor&) = delete;
  ~Descriptor() {
    if (fd_ >= 0) ::close(fd_);
  }

  // Returns false and sets errno if written data may be lost: network and FUSE filesystems report a
  // failed upload here. The descriptor is released either way, so the call must not be repeated.
  [[nodiscard]] bool close() { return ::close(std::exchange(fd_, -1)) == 0; }

  [[nodiscard]] int get() const { return fd_; }
  explicit operator bool() const { return fd_ >= 0; }

 private:
  int fd_ = -1;
};

}  // namespace strewfs
