#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/code_spec.h"

// Which backends get a pack's fragments. Pure functions.
namespace strewfs {

struct PlacementRules {
  CodeSpec code;  // What to use when enough backends are up.
  int survive = 0;
  std::vector<std::string> survive_loss_of;  // Kinds of domain, such as "site".
};

// A backend that can be written to now.
struct Candidate {
  std::uint64_t free_bytes = 0;
  std::map<std::string, std::string> domains;
};

struct Placement {
  CodeSpec code;
  std::vector<std::size_t> columns;  // For each column, an index into the candidates.
};

// The widest layout, up to the rules' code, on the emptiest candidates with room for a fragment.
// With too few of them k shrinks first, then parity, but never below `survive`; nothing if even
// that cannot be had. Successive `turn`s rotate which backends hold parity.
std::optional<Placement> place_pack(const PlacementRules& rules,
                                    std::span<const Candidate> candidates, std::uint64_t pack_size,
                                    std::uint64_t turn);

// The emptiest of `candidates` that has `room`, and may hold a fragment beside those on `staying`.
std::optional<std::size_t> pick_spare(const PlacementRules& rules, CodeSpec code,
                                      std::span<const Candidate> staying,
                                      std::span<const Candidate> candidates, std::uint64_t room);

// The pack bytes that the candidates can still take, at the width that their number allows; nothing
// if they are too few for any layout.
std::optional<std::uint64_t> writable_bytes(const PlacementRules& rules,
                                            std::span<const Candidate> candidates);

}  // namespace strewfs
