#include "availability/order_statistics.h"

#include <algorithm>
#include <numeric>
#include <vector>

namespace strewfs {
namespace {

// `exactly` has k entries, and is only room to work in.
double fewer_than(std::span<double> exactly, std::span<const double> failures) {
  if (exactly.empty()) return 0;
  std::ranges::fill(exactly, 0.0);
  exactly[0] = 1;
  for (const double failure : failures) {
    for (std::size_t count = exactly.size() - 1; count > 0; --count) {
      exactly[count] = (exactly[count] * failure) + (exactly[count - 1] * (1 - failure));
    }
    exactly[0] *= failure;
  }
  return std::accumulate(exactly.begin(), exactly.end(), 0.0);
}

}  // namespace

double chance_of_fewer_than(int k, std::span<const double> failures) {
  std::vector<double> exactly(k);
  return fewer_than(exactly, failures);
}

double expected_kth_time(int k, std::size_t servers, std::span<const double> moments,
                         const AnswerChance& answered) {
  std::vector<double> exactly(k);
  std::vector<double> silent(servers);
  double mean = moments.front();
  for (std::size_t next = 1; next < moments.size(); ++next) {
    const double step = moments[next] - moments[next - 1];
    if (step == 0) continue;
    for (std::size_t server = 0; server < servers; ++server) {
      silent[server] = 1 - answered(server, moments[next] - (step / 2));
    }
    mean += step * fewer_than(exactly, silent);
  }
  return mean;
}

}  // namespace strewfs
