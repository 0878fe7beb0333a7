#pragma once

#include <map>
#include <optional>
#include <string>

#include "base/clock.h"

namespace strewfs {

struct BackendUpkeep {
  std::optional<Duration> scrub_every = std::chrono::days(30);  // Nothing for never.
  Duration min_storage_time{};
};

// The safeguards that `strewfs reclaim` sets aside, for the length of that command.
struct Waivers {
  bool history = false;
  bool unknown_objects = false;
  bool min_storage_time = false;
  bool record = false;  // Deleted data may go before the backends have the record of its deletion.
};

struct KeeperSettings {
  bool automatic = false;  // Otherwise it only observes, and works when it is told to.
  Duration repair_after = std::chrono::minutes(30);
  Duration keep_history = std::chrono::days(1);
  Duration learn_over = std::chrono::days(30);  // The watching that a declared figure is worth.
  std::optional<std::uint64_t> repair_limit;    // In bytes a second, read and written.
  std::string on_alert;
  std::map<std::string, BackendUpkeep> backends;  // By name.

  [[nodiscard]] BackendUpkeep of(const std::string& name) const {
    const auto found = backends.find(name);
    return found != backends.end() ? found->second : BackendUpkeep{};
  }
};

}  // namespace strewfs
