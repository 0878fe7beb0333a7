#include "availability/capacity.h"

#include <algorithm>
#include <bit>
#include <numeric>

#include "base/bytes.h"

namespace strewfs {
namespace {

constexpr std::uint64_t kUnlimited = 1024 * 1024 * kGiB;

// The nodes' free bytes, and which of them may together hold no more columns than the parity.
class Room {
 public:
  Room(const Topology& topology, const Target& target) {
    std::vector<const Node*> nodes;
    for (const Node& node : topology.nodes) {
      if (!node.writable) continue;
      nodes.push_back(&node);
      free_.push_back(std::min(node.free_bytes.value_or(kUnlimited), kUnlimited));
    }
    for (const std::string& kind : target.survive_loss_of) {
      std::map<std::string, std::vector<std::size_t>>& domains = kinds_.emplace_back();
      for (std::size_t index = 0; index < nodes.size(); ++index) {
        domains[nodes[index]->domains.at(kind)].push_back(index);
      }
    }
  }

  // Fills n columns as far as they go, and returns their length.
  std::uint64_t take(int n, int parity) {
    std::uint64_t length = 0;
    const std::uint64_t all = std::accumulate(free_.begin(), free_.end(), std::uint64_t{0});
    for (std::uint64_t step = std::bit_floor(all / n); step > 0; step /= 2) {
      if (fits(length + step, n, parity)) length += step;
    }
    for (std::uint64_t& bytes : free_) bytes = excess(bytes, length);
    return length;
  }

 private:
  [[nodiscard]] bool fits(std::uint64_t length, int n, int parity) const {
    std::uint64_t supply = 0;
    for (const std::uint64_t bytes : free_) supply += std::min(bytes, length);
    for (const auto& domains : kinds_) {
      std::uint64_t total = 0;
      for (const auto& [name, members] : domains) {
        std::uint64_t own = 0;
        for (const std::size_t member : members) own += std::min(free_[member], length);
        total += std::min(own, length * parity);
      }
      supply = std::min(supply, total);
    }
    return supply >= length * n;
  }

  std::vector<std::uint64_t> free_;
  std::vector<std::map<std::string, std::vector<std::size_t>>> kinds_;
};

}  // namespace

std::uint64_t capacity_for(const Topology& topology, const Target& target, CodeSpec code) {
  Room room(topology, target);
  std::uint64_t bytes = 0;
  for (int k = code.k; k > 0; --k) bytes += k * room.take(k + code.parity(), code.parity());
  return bytes;
}

}  // namespace strewfs
