#include "availability/placement.h"

#include <algorithm>
#include <bit>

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

std::optional<std::size_t> pick_spare(const PlacementRules& rules, CodeSpec code,
                                      std::span<const Candidate> staying,
                                      std::span<const Candidate> candidates, std::uint64_t room) {
  std::optional<std::size_t> best;
  for (std::size_t index = 0; index < candidates.size(); ++index) {
    const Candidate& next = candidates[index];
    const auto domain_is_full = [&](const std::string& kind) {
      return std::ranges::count(staying, next.domains.at(kind), [&](const Candidate& other) {
               return other.domains.at(kind);
             }) >= code.parity();
    };
    if (next.free_bytes < room || std::ranges::any_of(rules.survive_loss_of, domain_is_full))
      continue;
    if (!best || next.free_bytes > candidates[*best].free_bytes) best = index;
  }
  return best;
}

std::optional<std::uint64_t> writable_bytes(const PlacementRules& rules,
                                            std::span<const Candidate> candidates) {
  const std::optional<Placement> widest = place_pack(rules, candidates, 0, 0);
  if (!widest) return std::nullopt;
  // Whether every column can be this long: a backend holds at most one, and a domain `parity`.
  const auto fits = [&](std::uint64_t length) {
    const auto supply = [&](const std::string* kind) {
      std::map<std::string_view, std::uint64_t> by_domain;
      for (const Candidate& candidate : candidates) {
        by_domain[kind != nullptr ? std::string_view(candidate.domains.at(*kind)) : ""] +=
            std::min(candidate.free_bytes, length);
      }
      const std::uint64_t most =
          length * (kind != nullptr ? widest->code.parity() : widest->code.n);
      std::uint64_t total = 0;
      for (const auto& [domain, bytes] : by_domain) total += std::min(bytes, most);
      return total;
    };
    std::uint64_t least = supply(nullptr);
    for (const std::string& kind : rules.survive_loss_of) least = std::min(least, supply(&kind));
    return least >= length * widest->code.n;
  };
  std::uint64_t length = 0;
  std::uint64_t all_free = 0;
  for (const Candidate& candidate : candidates) all_free += candidate.free_bytes;
  for (std::uint64_t step = std::bit_floor(all_free / widest->code.n); step > 0; step /= 2) {
    if (fits(length + step)) length += step;
  }
  return length * widest->code.k;
}

}  // namespace strewfs
