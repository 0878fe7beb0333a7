#include "availability/read_plan.h"

#include <bit>
#include <cmath>
#include <numbers>

#include "availability/order_statistics.h"
#include "tests/support/catch.h"
#include "tests/support/random.h"

namespace strewfs::test {
namespace {

constexpr std::uint64_t kCell = 16'000;

// The mean time of the k-th of n servers whose time is `share` of the paper's for a whole column.
double papers_time(int n, int k, double share) {
  std::vector<double> moments;
  for (int step = 0; step <= 400; ++step) moments.push_back(share * (1 + (step / 400.0)));
  return expected_kth_time(k, n, moments, [&](std::size_t, double time) {
    return (1 - std::cos(std::numbers::pi * ((time / share) - 1))) / 2;
  });
}

// Backends of 30 ms and 10 MB/s.
std::vector<ReadSource> alike(int n) {
  ReadSource source{.seconds_per_byte = 1e-7};
  source.delays.fill(0.030);
  std::vector<ReadSource> sources(n, source);
  return sources;
}

bool asks(const ReadPlan& plan, int column) {
  return std::count(plan.order.begin(), plan.order.begin() + plan.width, column) == 1;
}

TEST_CASE("the three X-code schemes take the times that the formula gives") {
  const auto [n, first, second, third] = GENERATE(table<int, double, double, double>({
      {5, 1.052344, 1.687500, 1.500000},
      {10, 1.459042, 1.803619, 1.657425},
      {50, 1.843594, 1.918778, 1.849756},
      {60, 1.863071, 1.926078, 1.862946},
      {120, 1.916075, 1.948117, 1.903262},
  }));
  CHECK(std::abs(papers_time(n, n, (n - 2.0) / n) - first) < 1e-6);
  CHECK(std::abs(papers_time(n - 2, n - 2, 1) - second) < 1e-6);
  CHECK(std::abs(papers_time(n, n - 2, 1) - third) < 1e-6);
}

TEST_CASE("the chance of fewer than k agrees with counting every case") {
  Random random;
  for (int round = 0; round < 100; ++round) {
    std::vector<double> failures(random.between(1, 9));
    for (double& failure : failures) failure = std::pow(0.1, double(random.below(600)) / 100);
    const int k = static_cast<int>(random.between(1, failures.size()));
    double counted = 0;
    for (unsigned up = 0; up < 1U << failures.size(); ++up) {
      double chance = std::popcount(up) < k ? 1 : 0;
      for (std::size_t i = 0; i < failures.size(); ++i) {
        chance *= ((up >> i) & 1U) != 0 ? 1 - failures[i] : failures[i];
      }
      counted += chance;
    }
    REQUIRE(std::abs((chance_of_fewer_than(k, failures) / counted) - 1) < 1e-12);
  }
}

TEST_CASE("a small read") {
  std::vector<ReadSource> sources = alike(6);
  sources[2].direct_bytes = kCell;
  const auto plan = [&] { return plan_read(sources, 4, kCell); };

  SECTION("goes straight to its cell where backends are alike") {
    CHECK(plan().scheme == ReadScheme::direct);
    CHECK(std::abs(plan().seconds - 0.0316) < 1e-9);
  }
  SECTION("decodes around a backend that is far, busy or unusable") {
    const int trouble = GENERATE(0, 1, 2);
    if (trouble == 0) sources[2].delays.fill(0.2);
    if (trouble == 1) sources[2].backlog = 2'000'000;
    if (trouble == 2) sources[2].usable = false;
    CHECK(plan().scheme == ReadScheme::fastest);
    CHECK(plan().width == 4);
    CHECK(plan().order.back() == 2);
  }
  SECTION("is raced where all backends have a long tail") {
    for (ReadSource& source : sources) std::fill(source.delays.end() - 2, source.delays.end(), 0.5);
    CHECK(plan().scheme == ReadScheme::race);
    CHECK(plan().width > 4);
    CHECK(plan().seconds < 0.06);

    for (ReadSource& source : sources) source.egress_cost = 1000;
    CHECK(plan().scheme == ReadScheme::direct);
  }
  SECTION("stays direct when too few others are usable") {
    sources[2].delays.fill(0.2);
    for (const int column : {0, 1, 3}) sources[column].usable = false;
    CHECK(plan().scheme == ReadScheme::direct);
  }
}

TEST_CASE("a large read avoids paid egress while free backends are about as fast") {
  constexpr std::uint64_t kColumn = 500'000;
  std::vector<ReadSource> sources = alike(6);
  for (int column = 0; column < 4; ++column) sources[column].direct_bytes = kColumn;
  sources[1].egress_cost = 90;
  CHECK(plan_read(sources, 4, kColumn).scheme == ReadScheme::fastest);
  CHECK_FALSE(asks(plan_read(sources, 4, kColumn), 1));

  sources[4].seconds_per_byte = sources[5].seconds_per_byte = 1e-5;
  CHECK(plan_read(sources, 4, kColumn).scheme == ReadScheme::direct);
}

TEST_CASE("a stream comes to keep every line busy") {
  constexpr std::uint64_t kColumn = 500'000;
  std::vector<ReadSource> sources = alike(6);
  for (int column = 0; column < 4; ++column) sources[column].direct_bytes = kColumn;
  for (int window = 0; window < 12; ++window) {
    const ReadPlan plan = plan_read(sources, 4, kColumn);
    for (int column = 0; column < 6; ++column) {
      const bool direct = plan.scheme == ReadScheme::direct;
      if (direct ? column < 4 : asks(plan, column)) sources[column].backlog += kColumn;
    }
  }
  // An even share is eight.
  for (const ReadSource& source : sources) CHECK(source.backlog >= 6 * kColumn);
}

}  // namespace
}  // namespace strewfs::test
