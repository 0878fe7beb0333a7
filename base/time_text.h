#pragma once

#include <string>
#include <string_view>

#include "base/clock.h"
#include "base/error.h"

// Moments as people type and read them.
namespace strewfs {

// "2h ago", "now", "2026-03-14 15:09:26", "2026-03-14T15:09:26.5Z", "2026-03-14 15:09 +01:00",
// "2026-03-14" (its start) or "15:09" (today). Without a zone it is local time. Fails with
// Fault::invalid and the forms it takes.
[[nodiscard]] Result<Timestamp> parse_time(std::string_view text, Timestamp now);

// "2026-03-14 15:09:26" in local time.
std::string format_time(Timestamp time);

// "2026-03-14T14:09:26.500000000Z", which `parse_time` reads back exactly.
std::string format_exact_time(Timestamp time);

// "at 2026-03-14 15:09:26, 3 min ago".
std::string describe_time(Timestamp time, Timestamp now);

// `time` less `duration`.
Timestamp earlier_by(Timestamp time, Duration duration);

}  // namespace strewfs
