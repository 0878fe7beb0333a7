#include "availability/strategy.h"

#include <set>

#include "base/bytes.h"
#include "tests/availability/topologies.h"
#include "tests/support/catch.h"

namespace strewfs::test {
namespace {

using Reason = Move::Reason;
using State = NodeView::State;

constexpr double kLong = 1e9;

// Packs on nodes, and a strategy whose moves are carried out at once.
struct Yard {
  Yard(Topology nodes, Target target)
      : topology(std::move(nodes)), views(topology.nodes.size()), strategy(std::move(target), {}) {}

  void book(const Holding& pack, int sign) {
    for (const auto& node : pack.nodes) {
      if (node) topology.nodes[*node].stored_bytes += sign * (pack.pack_bytes / pack.code.k);
    }
  }

  void add(int count) {
    for (int turn = 0; turn < count; ++turn) {
      strategy.observe(topology, views);
      const Layout layout = strategy.planner().place({}, turn).value();
      book(packs.emplace_back(
               layout.code,
               std::vector<std::optional<std::size_t>>(layout.nodes.begin(), layout.nodes.end()),
               std::nullopt, 12 * kMiB),
           1);
    }
  }

  Verdict judge(std::size_t pack = 0) {
    strategy.observe(topology, views);
    return strategy.judge(packs[pack], pack);
  }

  std::optional<Reason> reason() {
    const Verdict verdict = judge();
    return verdict.move ? std::optional(verdict.move->reason) : std::nullopt;
  }

  // Follows the moves to their end, and returns how many there were.
  int settle() {
    int moves = 0;
    for (int before = -1; before != moves;) {
      before = moves;
      for (std::size_t index = 0; index < packs.size(); ++index) {
        Holding& pack = packs[index];
        pack.surplus_seconds = kLong;
        const Verdict verdict = judge(index);
        if (!verdict.move) continue;
        REQUIRE(++moves < 10 * std::ssize(packs));
        carry_out(pack, verdict.move->to);
        const Verdict after = judge(index);
        REQUIRE((after.at_target || !verdict.at_target));
        REQUIRE(after.margin >= std::min(verdict.margin, strategy.planner().target().survive));
      }
    }
    return moves;
  }

  void carry_out(Holding& pack, const Layout& to) {
    book(pack, -1);
    pack.nodes.resize(to.code.n);
    std::set<std::size_t> holders;
    for (int column = 0; column < to.code.n; ++column) {
      const bool stays = to.nodes[column] == Move::kAsItIs;
      REQUIRE((stays ? to.code == pack.code
                     : views[to.nodes[column]].state == State::up &&
                           !views[to.nodes[column]].draining));
      if (!stays) pack.nodes[column] = to.nodes[column];
      if (pack.nodes[column]) REQUIRE(holders.insert(*pack.nodes[column]).second);
    }
    pack.code = to.code;
    book(pack, 1);
  }

  NodeView& view_of_column(int column) { return views[packs[0].nodes[column].value()]; }

  Topology topology;
  std::vector<NodeView> views;
  Strategy strategy;
  std::vector<Holding> packs;
};

Target named(std::string_view code) { return {.survive = 2, .code = must(CodeSpec::parse(code))}; }

TEST_CASE("an outage is waited for, unless no margin is left") {
  Yard yard(alike(8), named("xcode:5"));
  yard.add(1);
  yard.view_of_column(0) = {State::out, 1799};
  CHECK_FALSE(yard.reason());
  SECTION("until repair_after") { yard.view_of_column(0).out_seconds = 1800; }
  SECTION("with a second") { yard.view_of_column(1) = {State::out, 1}; }
  CHECK(yard.reason() == Reason::repair);
  CHECK(std::ranges::count(yard.judge().move->to.nodes, Move::kAsItIs) == 3 + yard.judge().margin);
}

TEST_CASE("nothing is tried for a pack that cannot be read") {
  Yard yard(alike(8), named("xcode:5"));
  yard.add(1);
  for (int column = 0; column < 3; ++column) yard.view_of_column(column).state = State::lost;
  CHECK(yard.judge().margin == -1);
  CHECK_FALSE(yard.reason());
}

TEST_CASE(
    "a damaged fragment is rebuilt where it was, and a lost node narrows the code for a time") {
  Yard yard(alike(5), named("xcode:5"));
  yard.add(1);
  const Holding whole = yard.packs[0];
  yard.packs[0].nodes[3].reset();
  CHECK(yard.settle() == 1);
  CHECK(yard.packs[0].nodes == whole.nodes);

  yard.views[2].state = State::lost;
  CHECK(yard.settle() == 1);
  CHECK(yard.packs[0].code.to_string() == "rs:2+2");
  yard.views[2] = {};
  yard.packs[0].surplus_seconds = 3599;
  CHECK(yard.judge().has_surplus);
  CHECK_FALSE(yard.reason());
  CHECK(yard.settle() == 1);
  CHECK(yard.packs[0].code == whole.code);
}

TEST_CASE("redundancy rises at once, and falls only past a margin") {
  Yard yard(alike(8), {1e-3, 2});
  yard.add(1);
  const auto with_all_at = [&](double unavailability) {
    for (Node& node : yard.topology.nodes) node.unavailability = unavailability;
    yard.settle();
    return yard.packs[0].code.to_string();
  };
  for (Node& node : yard.topology.nodes) node.unavailability = 0.028;
  CHECK(yard.reason() == Reason::strengthen);
  CHECK(with_all_at(0.028) == "xcode:7");
  CHECK(with_all_at(0.026) == "xcode:7");  // 6+2 would meet the target, but only just.
  CHECK(with_all_at(0.01) == "rs:6+2");
}

TEST_CASE("fill comes to follow capacity, and then stays") {
  Yard yard(alike(8), named("xcode:5"));
  yard.topology.nodes[7].writable = false;
  yard.add(120);
  CHECK(yard.settle() == 0);
  yard.topology.nodes[7].writable = true;
  CHECK(yard.settle() < 90);
  for (const Node& node : yard.topology.nodes)
    CHECK(is_within(static_cast<double>(node.stored_bytes), 120.0 * 5 * 4 * kMiB / 8, 0.12));
  CHECK(yard.settle() == 0);

  yard.views[0].draining = true;
  yard.settle();
  CHECK(yard.topology.nodes[0].stored_bytes == 0);
}

TEST_CASE("whatever happens, the moves come to an end and never cost safety") {
  // The second seed drains a pack that only just meets its target.
  Random random(GENERATE(process_seed(), std::uint64_t{2498087578}));
  for (int round = 0; round < 25; ++round) {
    Target target{std::pow(0.1, static_cast<double>(random.between(2, 6))),
                  static_cast<int>(random.between(1, 2))};
    if (random.one_in(3)) target.code = CodeSpec::best_for(2, 4);
    if (random.one_in(3)) target.survive_loss_of = {"site"};
    if (random.one_in(5)) target.optimize = Target::Optimize::speed;
    Yard yard(unlike(random, random.between(5, 7)), target);
    yard.strategy.observe(yard.topology, yard.views);
    if (!yard.strategy.planner().plan({})) continue;
    yard.add(6);
    for (int change = 0; change < 6; ++change) {
      const std::size_t node = random.below(yard.views.size());
      yard.views[node] = {std::array{State::up, State::out, State::lost}[random.below(3)],
                          random.one_in(2) ? kLong : 1, random.one_in(6)};
      if (random.one_in(2)) yard.topology.nodes[node].unavailability *= random.one_in(2) ? 0.2 : 2;
      if (random.one_in(2))
        yard.packs[0].unavailability = std::pow(0.1, static_cast<double>(random.between(1, 8)));
      yard.settle();
    }
  }
}

}  // namespace
}  // namespace strewfs::test
