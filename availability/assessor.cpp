#include "availability/assessor.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "availability/durability.h"
#include "availability/models.h"
#include "availability/order_statistics.h"

namespace strewfs {
namespace {

constexpr std::size_t kMostRemembered = 16384;

// Speeds wander, and a plan should not.
bool is_about(double first, double second) { return first <= 2 * second && second <= 2 * first; }

bool plans_alike(const Node& first, const Node& second, bool by_speed) {
  return first.unavailability == second.unavailability && first.failures == second.failures &&
         first.storage_cost == second.storage_cost && first.name == second.name &&
         first.domains == second.domains &&
         (!by_speed || (is_about(first.delay_seconds, second.delay_seconds) &&
                        is_about(first.seconds_per_byte, second.seconds_per_byte)));
}

}  // namespace

NodeSet set_of(std::span<const std::size_t> nodes) {
  NodeSet set;
  for (const std::size_t node : nodes) set.set(node);
  return set;
}

bool Assessor::observe(Topology topology) {
  require(topology.nodes.size() <= Topology::kMostNodes, "no more backends than a config may have");
  const bool by_speed = target_.optimize == Target::Optimize::speed;
  const bool same =
      topology.failures == topology_.failures &&
      topology.domain_unavailability == topology_.domain_unavailability &&
      std::ranges::equal(topology.nodes, topology_.nodes,
                         [&](const Node& a, const Node& b) { return plans_alike(a, b, by_speed); });
  for (std::size_t node = 0; same && by_speed && node < topology.nodes.size(); ++node) {
    topology.nodes[node].delay_seconds = topology_.nodes[node].delay_seconds;
    topology.nodes[node].seconds_per_byte = topology_.nodes[node].seconds_per_byte;
  }
  topology_ = std::move(topology);
  largest_ = 1;
  for (const Node& node : topology_.nodes) {
    if (node.free_bytes)
      largest_ = std::max(largest_, static_cast<double>(*node.free_bytes + node.stored_bytes));
  }
  if (same) return false;

  unavailabilities_.clear();
  failure_rates_.clear();
  yearly_losses_.clear();
  guarded_.clear();
  for (const std::string& kind : target_.survive_loss_of) {
    std::map<std::string, int> numbers;
    std::vector<int>& domains = guarded_.emplace_back();
    for (const Node& node : topology_.nodes) {
      const auto own = node.domains.find(kind);
      const std::string name = own != node.domains.end() ? own->second : "";
      domains.push_back(numbers.try_emplace(name, numbers.size()).first->second);
    }
  }
  return true;
}

double Assessor::unavailability(int k, std::span<const std::size_t> nodes) {
  if (std::ssize(nodes) < k) return 1;
  if (unavailabilities_.size() == kMostRemembered) unavailabilities_.clear();
  std::vector<double>& by_k = unavailabilities_[set_of(nodes)];
  if (by_k.empty()) {
    by_k = chances_of_up(topology_, nodes);
    std::exclusive_scan(by_k.begin(), by_k.end(), by_k.begin(), 0.0);
  }
  return by_k[k];
}

double Assessor::recall(Memo& memo, Model model, int k, std::span<const std::size_t> nodes) {
  if (std::ssize(nodes) < k) return 1;
  if (memo.size() == kMostRemembered) memo.clear();
  std::vector<double>& by_k = memo[set_of(nodes)];
  by_k.resize(nodes.size() + 1, -1);
  if (by_k[k] < 0) by_k[k] = model(topology_, k, nodes);
  return by_k[k];
}

double Assessor::failure_rate(int k, std::span<const std::size_t> nodes) {
  if (target_.measure == Target::Measure::none) return 0;
  const bool singles = target_.measure == Target::Measure::tbf;
  return recall(failure_rates_, singles ? single_failure_rate : double_failure_rate, k, nodes);
}

bool Assessor::is_too_fragile(int k, std::span<const std::size_t> nodes) {
  return target_.max_yearly_loss &&
         recall(yearly_losses_, yearly_loss, k, nodes) > *target_.max_yearly_loss;
}

int Assessor::least_parity(std::span<const std::size_t> nodes) const {
  int parity = target_.survive;
  for (const std::vector<int>& domains : guarded_) {
    std::array<std::uint8_t, Topology::kMostNodes> members{};
    for (const std::size_t node : nodes) parity = std::max<int>(parity, ++members[domains[node]]);
  }
  return parity;
}

double Assessor::price(int k, std::span<const std::size_t> nodes) const {
  double sum = 0;
  for (const std::size_t node : nodes) sum += topology_.nodes[node].storage_cost;
  return sum / k;
}

double Assessor::read_seconds(int k, std::span<const std::size_t> nodes) const {
  // For one that is not measured: a disk.
  constexpr double kDelay = 0.01;
  constexpr double kSecondsPerByte = 1e-8;
  constexpr double kBytes = 1 << 20;
  // A delay is taken to lie evenly between a half and one and a half of the median.
  std::vector<std::pair<double, double>> spans;
  for (const std::size_t index : nodes) {
    const Node& node = topology_.nodes[index];
    const double delay = node.delay_seconds > 0 ? node.delay_seconds : kDelay;
    const double transfer =
        kBytes / k * (node.seconds_per_byte > 0 ? node.seconds_per_byte : kSecondsPerByte);
    spans.emplace_back(transfer + (delay / 2), delay);
  }
  std::vector<double> moments;
  for (const auto& [earliest, width] : spans) {
    for (int step = 0; step <= 4; ++step) moments.push_back(earliest + (width * step / 4));
  }
  std::ranges::sort(moments);
  return expected_kth_time(k, nodes.size(), moments, [&](std::size_t server, double time) {
    return std::clamp((time - spans[server].first) / spans[server].second, 0.0, 1.0);
  });
}

double Assessor::fill(std::size_t node, double more) const {
  const Node& facts = topology_.nodes[node];
  const auto stored = static_cast<double>(facts.stored_bytes);
  const double capacity =
      facts.free_bytes ? stored + static_cast<double>(*facts.free_bytes) : largest_;
  return (stored + more) / std::max(capacity, 1.0);
}

}  // namespace strewfs
