#include "base/units.h"

#include <cstdint>
#include <limits>
#include <string>

#include "base/bytes.h"
#include "tests/support/catch.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;

TEST_CASE("sizes are read as people type them") {
  const auto [text, bytes] = GENERATE(table<std::string, std::uint64_t>({
      {"0", 0},
      {"4096", 4096},
      {"512 B", 512},
      {"2 bytes", 2},
      {"10GiB", 10 * kGiB},
      {"10gib", 10 * kGiB},
      {"10Gi", 10 * kGiB},
      {"10g", 10 * kGiB},
      {"10 GB", 10'000'000'000},
      {"1kb", 1000},
      {" \t10\u00a0MiB ", 10 * kMiB},
      {"10\u202fM", 10 * kMiB},
      {"1.5T", 1536 * kGiB},
      {".5k", 512},
      {"0.1k", 102},
      {"4.35 TB", 4'350'000'000'000},
      {"007.00", 7},
      {"18446744073709551615", std::numeric_limits<std::uint64_t>::max()},
      {"15.99999999999999999999999 EiB", std::numeric_limits<std::uint64_t>::max()},
  }));
  CAPTURE(text);
  CHECK(must(parse_size(text)) == bytes);
}

TEST_CASE("a wrong size gets its cause and the right forms") {
  const auto [text, cause] = GENERATE(table<std::string, std::string>({
      {"", "a number is missing"},
      {"GiB", "a number is missing"},
      {".", "a number is missing"},
      {"-1g", "negative"},
      {"\u22121g", "negative"},
      {"1,5 GB", "comma"},
      {"1,500", "comma"},
      {"1.5", "bytes are whole"},
      {"10 Gbit", "a unit from"},
      {"10x", "a unit from"},
      {"1 000 MB", "one number"},
      {"1.2.3g", "one number"},
      {"16EiB", "under 16 EiB"},
      {"18.5EB", "under 16 EiB"},
      {"18446744073709551616", "under 16 EiB"},
      {"1\x1b[0m", R"("1\x1b[0m" is not a size)"},
  }));
  CAPTURE(text);
  const Error error = error_of(parse_size(text));
  CHECK(error.fault == Fault::invalid);
  CHECK_THAT(error.message, says(cause) && says("\"10GiB\""));
}

TEST_CASE("durations are read as people type them") {
  const auto [text, duration] = GENERATE(table<std::string, Duration>({
      {"0", 0s},
      {"0s", 0s},
      {"250ms", 250ms},
      {"60S", 60s},
      {"30 min", 30min},
      {"30m", 30min},
      {"1h30m", 90min},
      {"1 hour 30\u00a0Minutes", 90min},
      {"1.5h", 90min},
      {"2 days", 48h},
      {"1w", 168h},
      {"100y", 100 * 365 * 24h},
  }));
  CAPTURE(text);
  CHECK(must(parse_duration(text)) == duration);
}

TEST_CASE("a wrong duration gets its cause and the right forms") {
  const auto [text, cause] = GENERATE(table<std::string, std::string>({
      {"", "a number is missing"},
      {"60", "needs a unit"},
      {"1h30", "needs a unit"},
      {"0:30", "needs a unit"},
      {"2 months", "needs a unit"},
      {"-5s", "negative"},
      {"1h-5s", "negative"},
      {"1,5h", "comma"},
      {"100y 1ms", "100 years"},
      {"9999999999999999999ms", "100 years"},
      {"99999999999999999999999d", "100 years"},
  }));
  CAPTURE(text);
  const Error error = error_of(parse_duration(text));
  CHECK(error.fault == Fault::invalid);
  CHECK_THAT(error.message, says(cause) && says("\"60s\""));
}

TEST_CASE("an availability becomes the double nearest to its complement") {
  const auto [text, unavailability] = GENERATE(table<std::string, double>({
      {"99.9%", 0.001},
      {"99.900\u202f%", 0.001},
      {"0.999", 0.001},
      {".999", 0.001},
      {"99.9", 0.001},
      {"99.95%", 0.0005},
      {"90%", 0.1},
      {"50", 0.5},
      {"5%", 0.95},
      {"0.05", 0.95},
      {"99.9999999999%", 1e-12},
      {"0.99999999999999999999", 1e-20},
      {"100%", 0},
      {"1.0", 0},
  }));
  CAPTURE(text);
  CHECK(must(parse_unavailability(text)) == unavailability);
}

TEST_CASE("a wrong or ambiguous availability gets its cause and the right forms") {
  const auto [text, cause] = GENERATE(table<std::string, std::string>({
      {"high", "a number is missing"},
      {"99,9%", "comma"},
      {"-1%", "negative"},
      {"0", "above zero"},
      {"100.1%", "at most 100%"},
      {"999", "at most 100%"},
      {"99999999999999999999999%", "at most 100%"},
      {"5", "count of nines"},
      {"1.5", "count of nines"},
      {"0.999%", "stray %"},
      {"99%%", "only a % sign"},
      {"5 nines", "only a % sign"},
  }));
  CAPTURE(text);
  const Error error = error_of(parse_unavailability(text));
  CHECK(error.fault == Fault::invalid);
  CHECK_THAT(error.message, says(cause) && says("\"99.9%\""));
}

TEST_CASE("sizes are shown in the unit that suits them") {
  CHECK(format_size(0) == "0 B");
  CHECK(format_size(1023) == "1023 B");
  CHECK(format_size(kKiB) == "1 KiB");
  CHECK(format_size(kMiB - 1) == "1 MiB");
  CHECK(format_size(1536 * kMiB) == "1.5 GiB");
  CHECK(format_size(std::numeric_limits<std::uint64_t>::max()) == "16 EiB");
}

TEST_CASE("durations are shown in the unit that suits them") {
  CHECK(format_duration(0s) == "0 ms");
  CHECK(format_duration(250ms) == "250 ms");
  CHECK(format_duration(12s) == "12 s");
  CHECK(format_duration(59'999ms) == "1 min");
  CHECK(format_duration(90s) == "1.5 min");
  CHECK(format_duration(5h) == "5 h");
  CHECK(format_duration(24h) == "1 day");
  CHECK(format_duration(48h) == "2 days");
  CHECK(format_duration(1000 * 24h) == "1000 days");
  CHECK(format_duration(-2s) == "-2 s");
}

}  // namespace
}  // namespace strewfs::test
