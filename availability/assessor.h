#pragma once

#include <bitset>
#include <span>
#include <tuple>
#include <unordered_map>

#include "availability/topology.h"

namespace strewfs {

using NodeSet = std::bitset<Topology::kMostNodes>;

NodeSet set_of(std::span<const std::size_t> nodes);

// What layouts are worth in one topology. It remembers what is slow to work out. For one thread at
// a time.
class Assessor {
 public:
  explicit Assessor(Target target) : target_(std::move(target)) {}

  // True if more has changed than space and who is writable, so that plans must be made anew.
  bool observe(Topology topology);

  // The same for a change in just those.
  void update(std::size_t node, bool writable, std::uint64_t stored,
              std::optional<std::uint64_t> free) {
    Node& facts = topology_.nodes[node];
    std::tie(facts.writable, facts.stored_bytes, facts.free_bytes) =
        std::tie(writable, stored, free);
  }

  [[nodiscard]] const Topology& topology() const { return topology_; }
  [[nodiscard]] const Target& target() const { return target_; }

  [[nodiscard]] double unavailability(int k, std::span<const std::size_t> nodes);

  // Destructions a year, by the target's measure.
  [[nodiscard]] double failure_rate(int k, std::span<const std::size_t> nodes);

  // Whether it is lost more often than max_yearly_loss allows.
  [[nodiscard]] bool is_too_fragile(int k, std::span<const std::size_t> nodes);

  // The parity that `survive` and `survive_loss_of` demand of a pack on these.
  [[nodiscard]] int least_parity(std::span<const std::size_t> nodes) const;

  // Of a terabyte for a month.
  [[nodiscard]] double price(int k, std::span<const std::size_t> nodes) const;

  // For a mebibyte, from the first k of them to answer.
  [[nodiscard]] double read_seconds(int k, std::span<const std::size_t> nodes) const;

  // How full a node would be with `more` bytes, which may be negative. Those without a limit count
  // as large as the largest.
  [[nodiscard]] double fill(std::size_t node, double more = 0) const;

 private:
  using Memo = std::unordered_map<NodeSet, std::vector<double>>;  // By k.

  using Model = double (*)(const Topology&, int k, std::span<const std::size_t>);

  [[nodiscard]] double recall(Memo& memo, Model model, int k, std::span<const std::size_t> nodes);

  Target target_;
  Topology topology_;
  std::vector<std::vector<int>> guarded_;  // For each kind to survive, each node's domain.
  double largest_ = 1;
  Memo unavailabilities_;
  Memo failure_rates_;
  Memo yearly_losses_;
};

}  // namespace strewfs
