#include "availability/placement.h"

#include <algorithm>
#include <numeric>

#include "base/bytes.h"

namespace strewfs {
namespace {

// The rules' code, then ever narrower ones that still survive enough.
std::vector<CodeSpec> layouts_by_preference(const PlacementRules& rules) {
  std::vector<CodeSpec> layouts{rules.code};
  for (int n = rules.code.n - 1; n > rules.survive; --n) {
    layouts.push_back(CodeSpec::best_for(std::max(1, n - rules.code.parity()), n));
  }
  return layouts;
}

// The emptiest candidates with `room`, such that no guarded domain holds more than the parity.
std::vector<std::size_t> pick(const PlacementRules& rules, std::span<const Candidate> candidates,
                              CodeSpec code, std::uint64_t room, std::uint64_t turn) {
  std::vector<std::size_t> order(candidates.size());
  // Starting elsewhere each turn spreads packs over backends that are equally empty.
  for (std::size_t i = 0; i < order.size(); ++i) order[i] = (i + turn) % order.size();
  std::ranges::stable_sort(order, std::greater{},
                           [&](std::size_t i) { return candidates[i].free_bytes; });

  std::vector<std::size_t> picked;
  for (const std::size_t next : order) {
    const auto domain_is_full = [&](const std::string& kind) {
      return std::ranges::count_if(picked, [&](std::size_t other) {
               return candidates[other].domains.at(kind) == candidates[next].domains.at(kind);
             }) >= code.parity();
    };
    if (std::ssize(picked) == code.n || candidates[next].free_bytes < room) break;
    if (std::ranges::none_of(rules.survive_loss_of, domain_is_full)) picked.push_back(next);
  }
  return picked;
}

}  // namespace

std::optional<Placement> place_pack(const PlacementRules& rules,
                                    std::span<const Candidate> candidates, std::uint64_t pack_size,
                                    std::uint64_t turn) {
  for (const CodeSpec code : layouts_by_preference(rules)) {
    auto columns = pick(rules, candidates, code, divide_up(pack_size, code.k), turn);
    if (std::ssize(columns) < code.n) continue;
    std::ranges::sort(columns);
    std::ranges::rotate(columns, columns.begin() + static_cast<int>(turn % columns.size()));
    return Placement{code, std::move(columns)};
  }
  return std::nullopt;
}

std::optional<std::uint64_t> writable_bytes(const PlacementRules& rules,
                                            std::span<const Candidate> candidates) {
  const std::optional<Placement> widest = place_pack(rules, candidates, 0, 0);
  if (!widest) return std::nullopt;
  std::vector<std::uint64_t> free;
  free.reserve(candidates.size());
  for (const Candidate& candidate : candidates) free.push_back(candidate.free_bytes);
  std::ranges::sort(free, std::greater{});

  // A backend holds at most one column, so one that is larger than a column's share is set aside
  // with its column, and the others share the rest.
  std::uint64_t rest = std::reduce(free.begin(), free.end());
  std::uint64_t columns = widest->code.n;
  for (auto largest = free.begin(); *largest > rest / columns; ++largest) {
    rest -= *largest;
    --columns;
  }
  return rest / columns * widest->code.k;
}

}  // namespace strewfs
