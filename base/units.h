#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/clock.h"
#include "base/error.h"

// Quantities as people type and read them. A parser fails with Fault::invalid and a message that
// shows the forms it takes.
namespace strewfs {

// "10GiB", "10 GB", "10g", "1.5T", "4096".
[[nodiscard]] Result<std::uint64_t> parse_size(std::string_view text);

// "60s", "30 min", "1h30m", "2 days".
[[nodiscard]] Result<Duration> parse_duration(std::string_view text);

// "99.9%" or "0.999" as the share of time that is *not* covered (0.001), which is computed from
// the digits so that twelve nines keep their precision.
[[nodiscard]] Result<double> parse_unavailability(std::string_view text);

// "512 B", "1.5 GiB".
std::string format_size(std::uint64_t bytes);

// "250 ms", "12 s", "3 min", "5 h", "2 days".
std::string format_duration(Duration duration);

}  // namespace strewfs
