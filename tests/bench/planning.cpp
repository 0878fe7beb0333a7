// Times the planner on a hundred unlike backends.
#include <algorithm>

#include "availability/planner.h"
#include "base/clock.h"
#include "tests/availability/topologies.h"

namespace strewfs {
namespace {

int time_planner() {
  constexpr int kCases = 40;
  std::vector<double> milliseconds;
  for (int seed = 0; seed < kCases; ++seed) {
    test::Random random(seed);
    Topology topology = test::unlike(random, 100);
    topology.failures.threats = {{"fire", "site", "", 0.01, {{.chance = 0.5}}}};
    Target target{std::pow(0.1, 3 + (seed % 4)), 2};
    if (seed % 3 == 0) target.survive_loss_of = {"site"};
    const Instant start = SteadyClock::now();
    Planner planner(target);
    planner.observe(std::move(topology));
    if (!planner.place({}, 0)) return 1;
    milliseconds.push_back(
        std::chrono::duration<double, std::milli>(SteadyClock::now() - start).count());
  }
  std::ranges::sort(milliseconds);
  fmt::print("Planning for 100 backends, median of {} cases\tms\t{}\n", kCases,
             milliseconds[kCases / 2]);
  fmt::print("Planning for 100 backends, slowest\tms\t{}\n", milliseconds.back());
  return 0;
}

}  // namespace
}  // namespace strewfs

int main() { return strewfs::time_planner(); }
