#include "backends/speedometer.h"

#include <cmath>
#include <list>

#include "base/bytes.h"
#include "tests/support/catch.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;
using Timing = Speedometer::Timing;

struct Line {
  void get(std::uint64_t bytes, Duration taken) {
    Timing timing(meter, bytes, now);
    timing.arrived(now += taken);
  }
  [[nodiscard]] double rate() const { return 1 / meter->speed().seconds_per_byte.value(); }

  std::shared_ptr<Speedometer> meter = std::make_shared<Speedometer>();
  Instant now = SteadyClock::now() - 10min;
};

bool is_about(double value, double wanted) { return std::abs((value / wanted) - 1) < 0.01; }

TEST_CASE("a speedometer learns the delay, and leaves out the first connection") {
  Line line;
  line.get(0, 900ms);
  for (int round = 0; round < 40; ++round) line.get(0, round % 5 == 0 ? 100ms : 30ms);
  CHECK(is_about(line.meter->speed().median_delay(), 0.030));
  CHECK(is_about(line.meter->speed().high_delay(), 0.100));
  CHECK(is_about(line.meter->speed().delays.back(), 0.100));

  line.now += 1min;
  for (int round = 0; round < 5; ++round) line.get(0, 5ms);
  CHECK(is_about(line.meter->speed().median_delay(), 0.005));
}

TEST_CASE("a speedometer finds the same rate however many gets share the line") {
  Line line;
  line.get(0, 30ms);
  const int together = GENERATE(1, 8);
  for (int round = 0; round < 4; ++round) {
    std::list<Timing> gets;
    for (int get = 0; get < together; ++get) gets.emplace_back(line.meter, 100'000, line.now);
    CHECK(line.meter->speed().backlog == together * 100'000U);
    line.now += 30ms + (together * 10ms);
    for (Timing& get : gets) get.arrived(line.now);
  }
  CHECK(std::abs((line.rate() / 1e7) - 1) < 0.05);
  CHECK(line.meter->speed().backlog == 0);
}

TEST_CASE("a cancelled get counts against a backend only if it was overdue") {
  Line line;
  line.now = SteadyClock::now() - 10s;
  line.get(0, 30ms);
  line.get(kMiB, 130ms);
  const double before = line.rate();
  {
    const Timing lost_a_race(line.meter, kMiB, line.now);
  }
  CHECK(line.rate() == before);
  Timing(line.meter, kMiB, line.now).mark_overdue();
  CHECK(line.rate() < before / 10);
  CHECK(line.meter->speed().backlog == 0);
}

}  // namespace
}  // namespace strewfs::test
