#pragma once

#include <functional>
#include <string>
#include <vector>

#include "fs/mount/control.h"
#include "fs/volume/live_volume.h"

namespace strewfs {

// The config, read again.
struct Reloaded {
  VolumeOptions options;
  std::vector<std::string> needs_remount;  // The keys that have changed, and do not apply at once.
};

// What the control socket's requests act on.
struct Controlled {
  LiveVolume& volume;
  std::string mount_point;
  std::function<Result<Reloaded>()> reload;
};

// Answers one request. It may throw Json::exception for a malformed one.
[[nodiscard]] Result<Json> answer_request(const Controlled& mount, const Json& request);

// For Prometheus. It asks no backend.
[[nodiscard]] Result<std::string> answer_scrape(LiveVolume& volume);

}  // namespace strewfs
