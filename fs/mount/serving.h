#pragma once

#include <fuse_lowlevel.h>

#include <array>
#include <exception>
#include <mutex>

#include "base/interruption.h"
#include "fs/mount/open_directories.h"
#include "fs/volume/live_volume.h"

// What every handler of a FUSE request shares.
namespace strewfs {

// The user data of a FUSE session.
struct MountContext {
  fuse_session* session = nullptr;
  LiveVolume* volume = nullptr;
  bool follows = false;      // Whether the volume is read-only, and changes elsewhere.
  bool opens_alone = false;  // Whether the kernel need not ask to open a file.
  std::array<std::mutex, 32> dropping_pages;  // By inode.
  OpenDirectories directories;
};

inline MountContext& context_of(fuse_req_t request) {
  return *static_cast<MountContext*>(fuse_req_userdata(request));
}

// Whether the program that has waited since `began` should now get EINTR.
bool should_give_up(fuse_req_t request, Instant began, const Volume* volume);

void reply_failure(fuse_req_t request, const Error& error);

// Runs a handler that replies itself when it succeeds. One that fails as its machine loses its
// lease is run again after the rejoin.
template <typename Handler>
void serve(fuse_req_t request, const Handler& handler) {
  struct Call {
    fuse_req_t request;
    Instant began = SteadyClock::now();
    std::shared_ptr<Volume> volume;
  } call{request};
  const Interruption interruption(
      [&call] { return should_give_up(call.request, call.began, call.volume.get()); });
  const auto attempt = [&]() -> Status {
    call.volume.reset();
    call.volume = TRY(context_of(request).volume->get());
    return handler(*call.volume);
  };
  Status served;
  try {
    served = attempt();
    if (!served && call.volume && call.volume->has_lapsed()) served = attempt();
  } catch (const std::exception& error) {
    served = fail(Fault::failed, "a request failed: {}", error.what());
  }
  if (!served) reply_failure(request, served.error());
}

// Runs a handler whose whole answer is whether it worked.
template <typename Handler>
void acknowledge(fuse_req_t request, const Handler& handler) {
  serve(request, [&](Volume& volume) -> Status {
    TRY(handler(volume));
    fuse_reply_err(request, 0);
    return {};
  });
}

}  // namespace strewfs
