#include "availability/placement.h"

#include <set>

#include "tests/support/catch.h"
#include "tests/support/random.h"

namespace strewfs::test {
namespace {

PlacementRules rules_of(std::string_view code, int survive, std::vector<std::string> kinds = {}) {
  return {must(CodeSpec::parse(code)), survive, std::move(kinds)};
}

std::vector<Candidate> alike(std::size_t count) { return {count, Candidate{1000}}; }

Candidate at(const std::string& site, std::uint64_t free_bytes = 1000) {
  return {free_bytes, {{"site", site}}};
}

std::string code_for(const PlacementRules& rules, const std::vector<Candidate>& candidates,
                     std::uint64_t pack_size = 1) {
  const std::optional<Placement> placed = place_pack(rules, candidates, pack_size, 0);
  return placed ? placed->code.to_string() : "none";
}

// Places packs of a byte a column until the first layout no longer fits.
std::uint64_t bytes_until_full(const PlacementRules& rules, std::vector<Candidate> candidates) {
  const CodeSpec code = place_pack(rules, candidates, 0, 0).value().code;
  for (std::uint64_t turn = 0;; ++turn) {
    const std::optional<Placement> placed = place_pack(rules, candidates, code.k, turn);
    if (!placed || placed->code != code) return turn * code.k;
    for (const std::size_t column : placed->columns) --candidates[column].free_bytes;
  }
}

TEST_CASE("with too few backends k shrinks first, then parity, and never below survive") {
  const std::vector<std::string> by_count = {"none",   "none",    "copies:2", "copies:3",
                                             "rs:2+2", "xcode:5", "rs:4+2",   "rs:4+2"};
  for (std::size_t count = 0; count < by_count.size(); ++count) {
    CAPTURE(count);
    CHECK(code_for(rules_of("rs:4+2", 1), alike(count)) == by_count[count]);
    CHECK(code_for(rules_of("rs:4+2", 2), alike(count)) == (count < 3 ? "none" : by_count[count]));
  }
}

TEST_CASE("a backend without room for its fragment is left out") {
  std::vector<Candidate> candidates = alike(5);
  candidates[1].free_bytes = 100;
  const PlacementRules rules = rules_of("xcode:5", 2);
  CHECK(code_for(rules, candidates, 300) == "xcode:5");
  CHECK(code_for(rules, candidates, 301) == "rs:2+2");
  CHECK(code_for(rules, candidates, 2001) == "none");
}

TEST_CASE("packs go to the emptiest backends, and turns share out the columns") {
  std::vector<Candidate> candidates = alike(7);
  candidates[0].free_bytes = candidates[4].free_bytes = 999;
  std::set<std::size_t> holders_of_last_column;
  for (std::uint64_t turn = 0; turn < 5; ++turn) {
    const Placement placed = place_pack(rules_of("rs:3+2", 2), candidates, 1, turn).value();
    CHECK_THAT(placed.columns, Catch::Matchers::UnorderedEquals<std::size_t>({1, 2, 3, 5, 6}));
    holders_of_last_column.insert(placed.columns.back());
  }
  CHECK(holders_of_last_column.size() == 5);
}

TEST_CASE("a guarded site narrows the layout rather than hold more than the parity") {
  const PlacementRules rules = rules_of("rs:4+2", 2, {"site"});
  CHECK(code_for(rules, {at("a"), at("a"), at("b"), at("b"), at("c"), at("c")}) == "rs:4+2");
  CHECK(code_for(rules, {at("a"), at("a"), at("a"), at("a"), at("b"), at("b")}) == "rs:2+2");
  CHECK(code_for(rules, {at("a"), at("a"), at("a"), at("a"), at("a"), at("a")}) == "none");
}

TEST_CASE("every placement survives what its rules ask, on distinct backends with room") {
  Random random;
  int placements = 0;
  for (int round = 0; round < 1000; ++round) {
    const int parity = static_cast<int>(random.between(1, 3));
    const int k = static_cast<int>(random.between(1, 6));
    const PlacementRules rules{CodeSpec::best_for(k, k + parity),
                               static_cast<int>(random.between(0, parity)),
                               {"site", "rack"}};
    std::vector<Candidate> candidates(random.below(12));
    for (Candidate& candidate : candidates) {
      candidate = at(std::to_string(random.below(4)), random.below(100));
      candidate.domains["rack"] = std::to_string(random.below(6));
    }
    const std::uint64_t size = random.between(1, 100);
    const std::optional<Placement> placed = place_pack(rules, candidates, size, random.next());
    if (!placed) continue;
    ++placements;
    const auto& [code, columns] = *placed;
    REQUIRE(code.valid());
    REQUIRE(code.parity() >= rules.survive);
    REQUIRE(std::ssize(columns) == code.n);
    REQUIRE(std::set(columns.begin(), columns.end()).size() == columns.size());
    std::map<std::string, int> held;
    for (const std::size_t column : columns) {
      REQUIRE(candidates.at(column).free_bytes * code.k >= size);
      for (const auto& [kind, name] : candidates[column].domains) {
        REQUIRE(++held[kind + name] <= code.parity());
      }
    }
  }
  CHECK(placements > 300);
}

TEST_CASE("the writable bytes are what placing pack after pack achieves") {
  Random random;
  for (int round = 0; round < 200; ++round) {
    const int k = static_cast<int>(random.between(1, 5));
    const PlacementRules rules{CodeSpec::best_for(k, k + 2), 2};
    std::vector<Candidate> candidates(random.between(3, 9));
    for (Candidate& candidate : candidates) {
      candidate.free_bytes = random.below(random.one_in(4) ? 1000 : 60);
    }
    CAPTURE(round);
    REQUIRE(writable_bytes(rules, candidates).value() == bytes_until_full(rules, candidates));
  }
  CHECK_FALSE(writable_bytes(rules_of("xcode:5", 2), alike(2)));
  CHECK(writable_bytes(rules_of("xcode:5", 2), std::vector<Candidate>(5)).value() == 0);
}

TEST_CASE("the writable bytes count only space that the guarded sites let packs use") {
  const PlacementRules rules = rules_of("copies:2", 1, {"site"});
  const std::vector<Candidate> candidates = {at("home"), at("home"), at("away", 10)};
  CHECK(writable_bytes(rules, candidates).value() == bytes_until_full(rules, candidates));
}

}  // namespace
}  // namespace strewfs::test
