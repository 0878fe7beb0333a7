#pragma once

#include <cstdint>
#include <optional>
#include <stop_token>

#include "backends/marker.h"
#include "fs/cli/config/config.h"

// Trying one backend: whose it is, whether it keeps what it is given, and how fast.
namespace strewfs {

struct TrialTerms {
  std::optional<Key> key;     // Nothing before the volume is made.
  bool may_be_blank = false;  // Whether a place with no marker is new, and not an unplugged disk.
};

// What was found before the trial ended.
struct Trial {
  enum class Marker : std::uint8_t { unknown, none, own, other };

  Marker marker = Marker::unknown;
  BackendId id = 0;
  std::optional<double> latency;  // In seconds.
  std::optional<double> upload;   // In bytes a second.
  std::optional<double> download;
  std::optional<Error> problem;
};

// Writes only beside the volume's own marker, or into a blank place if the terms allow it, and
// removes what it wrote even after `stop`. A blank remote place is created; a missing folder on
// this machine is not, and has no speeds. Objects grow only while they take a second or two.
[[nodiscard]] Trial try_backend(Backend& backend, const Address& address, const TrialTerms& terms,
                                const std::stop_token& stop);

}  // namespace strewfs
