#include "availability/read_plan.h"

#include <algorithm>
#include <limits>
#include <numeric>

#include "availability/order_statistics.h"

namespace strewfs {
namespace {

constexpr double kNever = std::numeric_limits<double>::infinity();

// One unit of money is worth this much waiting.
constexpr double kSecondsPerCost = 10'000;
constexpr double kTerabyte = 1e12;

// A read this quick is not worth the time that choosing takes.
constexpr double kQuickSeconds = 0.002;

constexpr double kMargin = 0.9;
constexpr int kMostExtraRunners = 2;

struct Request {
  const ReadSource* source = nullptr;
  std::uint64_t bytes = 0;

  [[nodiscard]] double transfer() const {
    return static_cast<double>(source->backlog + bytes) * source->seconds_per_byte;
  }
  [[nodiscard]] double mean() const {
    const double delays = std::accumulate(source->delays.begin(), source->delays.end(), 0.0);
    return (delays / ReadSource::kQuantiles) + transfer();
  }
  [[nodiscard]] double price_in_seconds() const {
    return static_cast<double>(bytes) * source->egress_cost / kTerabyte * kSecondsPerCost;
  }
};

double expected_time(std::span<const Request> requests, int needed) {
  std::vector<double> moments;
  for (const Request& request : requests) {
    for (const double delay : request.source->delays) moments.push_back(delay + request.transfer());
  }
  std::ranges::sort(moments);
  return expected_kth_time(needed, requests.size(), moments, [&](std::size_t index, double time) {
    const auto& delays = requests[index].source->delays;
    const auto later = std::ranges::upper_bound(delays, time - requests[index].transfer());
    return static_cast<double>(later - delays.begin()) / ReadSource::kQuantiles;
  });
}

// What a choice costs besides the wait, in seconds. The queues that it joins count, since the wait
// shows only the longest, and a stream would never turn to idle lines.
double burden(std::span<const Request> requests, std::uint64_t wanted_bytes) {
  double price = 0;
  double busy = 0;
  double bytes = 0;
  double queues = 0;
  for (const Request& request : requests) {
    price += request.price_in_seconds();
    busy += static_cast<double>(request.bytes) * request.source->seconds_per_byte;
    bytes += static_cast<double>(request.bytes);
    queues += static_cast<double>(request.source->backlog) * request.source->seconds_per_byte;
  }
  const double wasted = std::max(0.0, 1 - (static_cast<double>(wanted_bytes) / bytes));
  return price + (busy * wasted) + (queues / static_cast<double>(requests.size()));
}

}  // namespace

ReadPlan plan_read(std::span<const ReadSource> sources, int k, std::uint64_t column_bytes) {
  std::vector<double> ranks;
  std::vector<Request> direct;
  std::uint64_t wanted_bytes = 0;
  double slowest = 0;  // Of the direct requests.
  for (const ReadSource& source : sources) {
    const Request whole{&source, column_bytes};
    ranks.push_back(source.usable ? whole.mean() + whole.price_in_seconds() : kNever);
    if (source.direct_bytes == 0) continue;
    const Request& part = direct.emplace_back(&source, source.direct_bytes);
    wanted_bytes += part.bytes;
    slowest = std::max(slowest, source.usable ? part.mean() + part.price_in_seconds() : kNever);
  }
  ReadPlan plan{.order = std::vector<int>(sources.size()), .width = k, .seconds = slowest};
  std::iota(plan.order.begin(), plan.order.end(), 0);
  std::ranges::sort(plan.order, {}, [&](int column) { return std::pair(ranks[column], column); });
  if (slowest < kQuickSeconds) return plan;

  double to_beat = kNever;
  if (slowest != kNever) {
    plan.seconds = expected_time(direct, static_cast<int>(direct.size()));
    to_beat = kMargin * (plan.seconds + burden(direct, wanted_bytes));
  }
  std::vector<Request> runners;
  for (const int column : plan.order) {
    if (!sources[column].usable || std::ssize(runners) == k + kMostExtraRunners) break;
    runners.push_back({&sources[column], column_bytes});
    if (std::ssize(runners) < k) continue;
    const double seconds = expected_time(runners, k);
    const double score = seconds + burden(runners, wanted_bytes);
    if (score >= to_beat) continue;
    to_beat = kMargin * score;
    plan.width = static_cast<int>(runners.size());
    plan.scheme = plan.width == k ? ReadScheme::fastest : ReadScheme::race;
    plan.seconds = seconds;
    if (seconds < kQuickSeconds) break;
  }
  return plan;
}

}  // namespace strewfs
