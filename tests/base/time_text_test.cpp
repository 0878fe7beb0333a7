#include "base/time_text.h"

#include <cstdlib>
#include <optional>

#include "tests/support/catch.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;

constexpr std::int64_t kHour = 3600;
constexpr std::int64_t kMidnight = 1'773'446'400;             // 2026-03-14 in UTC.
constexpr Timestamp kNow{kMidnight + (14 * kHour) + 566, 5};  // 14:09:26.

// Local time is an hour ahead of UTC, and two in summer.
// NOLINTBEGIN(concurrency-mt-unsafe): no other thread runs meanwhile.
class CentralEurope {
 public:
  CentralEurope() {
    if (const char* zone = secure_getenv("TZ")) before_ = zone;
    setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3", 1);
    tzset();
  }
  CentralEurope(const CentralEurope&) = delete;
  CentralEurope& operator=(const CentralEurope&) = delete;
  ~CentralEurope() {
    before_ ? setenv("TZ", before_->c_str(), 1) : unsetenv("TZ");
    tzset();
  }

 private:
  std::optional<std::string> before_;
};
// NOLINTEND(concurrency-mt-unsafe)

TEST_CASE("moments are read as people type them") {
  const CentralEurope zone;
  const auto [text, seconds, nanoseconds] = GENERATE(table<std::string, std::int64_t, unsigned>({
      {" Now ", kNow.seconds, 5},
      {"2h ago", kNow.seconds - (2 * kHour), 5},
      {"500ms ago", kNow.seconds - 1, 500'000'005},
      {"2026-03-14 15:09:26", kNow.seconds, 0},
      {"2026-03-14t14:09:26.5z", kNow.seconds, 500'000'000},
      {"2026-03-14T14:09:26.1234567891Z", kNow.seconds, 123'456'789},
      {"2026-03-14 14:09:26 UTC", kNow.seconds, 0},
      {"2026-03-14 09:09 -05:00", kNow.seconds - 26, 0},
      {"2026-03-14", kMidnight - kHour, 0},
      {"2026-07-14", kMidnight + (122 * 24 * kHour) - (2 * kHour), 0},
      {"15:09", kNow.seconds - 26, 0},
  }));
  CAPTURE(text);
  const Timestamp time = must(parse_time(text, kNow));
  CHECK(time.seconds == seconds);
  CHECK(time.nanoseconds == nanoseconds);
}

TEST_CASE("what is no moment is refused") {
  const std::string text = GENERATE("", "yesterday", "2h", "ago", "soon ago", "2026-02-30", "25:00",
                                    "26-03-14", "2026-03-14 15:09 CET", "2026-03-14 15");
  CAPTURE(text);
  CHECK(error_of(parse_time(text, kNow)).fault == Fault::invalid);
}

TEST_CASE("moments are shown in local time, or exactly enough to be read back") {
  const CentralEurope zone;
  CHECK(format_time(kNow) == "2026-03-14 15:09:26");
  CHECK(format_exact_time(kNow) == "2026-03-14T14:09:26.000000005Z");
  CHECK((must(parse_time(format_exact_time(kNow), {})) == kNow));
  CHECK(describe_time(earlier_by(kNow, 3min), kNow) == "at 2026-03-14 15:06:26, 3 min ago");
  CHECK(describe_time(kNow, earlier_by(kNow, 1h)) == "at 2026-03-14 15:09:26 by its own clock");
  CHECK(format_time({INT64_MAX, 0}) == "9223372036854775807 s after 1970");
}

}  // namespace
}  // namespace strewfs::test
