#include "availability/planner.h"

#include <set>

#include "availability/advice.h"
#include "availability/appraisal.h"
#include "availability/durability.h"
#include "availability/models.h"
#include "base/bytes.h"
#include "tests/availability/topologies.h"
#include "tests/support/catch.h"

namespace strewfs::test {
namespace {

Planner planner_for(Topology topology, Target target) {
  Planner planner(std::move(target));
  planner.observe(std::move(topology));
  return planner;
}

std::string code_for(Topology topology, Target target, const Planner::Wish& wish = {}) {
  const auto plan = planner_for(std::move(topology), std::move(target)).plan(wish);
  return plan ? plan->layout.code.to_string() : "none";
}

bool is_safe(const Topology& topology, const Target& target, int k, const Nodes& nodes) {
  std::map<std::string, int> in_site;
  for (const std::size_t node : nodes) {
    const bool guarded = !target.survive_loss_of.empty();
    if (guarded && ++in_site[topology.nodes[node].domains.at("site")] > std::ssize(nodes) - k)
      return false;
  }
  return std::ssize(nodes) - k >= target.survive &&
         std::set(nodes.begin(), nodes.end()).size() == nodes.size();
}

// Price, overhead and one over TBDF, rounded so that equal sums compare equal.
std::tuple<float, float, float> cost_of(const Topology& topology, int k, const Nodes& nodes) {
  double price = 0;
  for (const std::size_t node : nodes) price += topology.nodes[node].storage_cost;
  return {price / k, static_cast<double>(nodes.size()) / k,
          double_failure_rate(topology, k, nodes)};
}

TEST_CASE("the plan is as good as the best of every layout") {
  Random random;
  int met = 0;
  for (int round = 0; round < 40; ++round) {
    Topology topology = unlike(random, round < 2 ? 10 : random.between(3, 7));
    topology.failures.threats = {{"fire", "site", "", 0.01, {{.chance = 0.5}}}};
    Target target{std::pow(0.1, static_cast<double>(random.between(2, 6))),
                  static_cast<int>(random.below(3))};
    if (random.one_in(3)) target.survive_loss_of = {"site"};
    Planner planner = planner_for(topology, target);

    std::optional<std::tuple<float, float, float>> cheapest;
    std::optional<double> most_available;
    for (unsigned members = 1; members < 1U << topology.nodes.size(); ++members) {
      Nodes nodes = first_nodes(topology.nodes.size());
      std::erase_if(nodes, [&](std::size_t node) { return ((members >> node) & 1U) == 0; });
      for (int k = 1; is_safe(topology, target, k, nodes) && k <= std::ssize(nodes); ++k) {
        const double down =
            either_down(unavailability_of(topology, k, nodes), planner.catalog_unavailability());
        most_available = std::min(down, most_available.value_or(1));
        if (down > target.unavailability) break;
        cheapest =
            std::min(cost_of(topology, k, nodes), cheapest.value_or(std::tuple(1e9F, 0.0F, 0.0F)));
      }
    }
    const std::optional<Plan> plan = planner.plan({});
    REQUIRE(plan.has_value() == most_available.has_value());
    if (!plan) continue;
    REQUIRE(is_safe(topology, target, plan->layout.code.k, plan->layout.nodes));
    REQUIRE(plan->target_met() == cheapest.has_value());
    if (cheapest) REQUIRE(cost_of(topology, plan->layout.code.k, plan->layout.nodes) == *cheapest);
    if (!cheapest)
      REQUIRE(either_down(plan->data_unavailability, planner.catalog_unavailability()) <=
              1.11 * *most_available);
    met += cheapest ? 1 : 0;
  }
  CHECK(met > 5);
}

TEST_CASE("more nines buy more parity") {
  CHECK(code_for(alike(8), {1e-3, 1}) == "rs:4+1");
  CHECK(code_for(alike(8), {1e-4, 1}) == "rs:6+2");
  CHECK(code_for(alike(8), {1e-6, 1}) == "rs:5+3");
  CHECK(code_for(alike(100), {1e-3, 2}) == "rs:14+2");
  Target durable{1e-3, 1};
  durable.max_yearly_loss = 1e-7;
  CHECK(code_for(alike(8), durable) == "rs:6+2");
}

TEST_CASE("with backends down a named code keeps its parity, and `survive` is never bent") {
  const auto [down, code] = GENERATE(
      table<int, std::string>({{0, "rs:4+2"}, {2, "rs:2+2"}, {3, "copies:3"}, {4, "none"}}));
  Topology topology = alike(6);
  for (int node = 0; node < down; ++node) topology.nodes[node].writable = false;
  CHECK(code_for(topology, {.survive = 2, .code = must(CodeSpec::parse("rs:4+2"))}) == code);
}

TEST_CASE("a named code yields only to a file that asks for more than it gives") {
  const Target target{
      .unavailability = 1e-9, .survive = 2, .code = must(CodeSpec::parse("rs:4+2"))};
  CHECK(code_for(alike(8), target) == "rs:4+2");
  CHECK(code_for(alike(8), target, {0.5}) == "rs:4+2");
  CHECK(code_for(alike(8), target, {1e-10}) == "rs:3+5");
}

TEST_CASE("speed picks the k that reads soonest") {
  Topology topology = alike(8);
  const Target target{.survive = 1, .optimize = Target::Optimize::speed};
  for (Node& node : topology.nodes)
    std::tie(node.delay_seconds, node.seconds_per_byte) = std::pair(1.0, 1e-12);
  CHECK(code_for(topology, target) == "copies:8");
  for (Node& node : topology.nodes)
    std::tie(node.delay_seconds, node.seconds_per_byte) = std::pair(1e-6, 1e-6);
  CHECK(code_for(topology, target) == "rs:6+2");
}

TEST_CASE("placements meet the target, rotate parity, and use unequal capacities to the full") {
  Random random;
  const bool named = GENERATE(false, true);
  Topology topology = alike(9);
  for (Node& node : topology.nodes) node.free_bytes = random.between(100, 400) * kMiB;
  Target target{1e-3, 2};
  if (named) target.code = must(CodeSpec::parse("xcode:5"));
  Planner planner = planner_for(topology, target);
  const std::uint64_t promised = planner.writable_bytes().value();
  std::uint64_t written = 0;
  std::set<std::size_t> held_parity;
  while (const auto layout = planner.place({.bytes = 2 * kMiB}, written / (2 * kMiB))) {
    REQUIRE(is_safe(topology, target, layout->code.k, layout->nodes));
    REQUIRE(unavailability_of(topology, layout->code.k, layout->nodes) <= 1e-3);
    for (const std::size_t node : layout->nodes) {
      const std::uint64_t bytes = divide_up(2 * kMiB, layout->code.k);
      REQUIRE(*topology.nodes[node].free_bytes >= bytes);
      *topology.nodes[node].free_bytes -= bytes;
      topology.nodes[node].stored_bytes += bytes;
    }
    held_parity.insert(layout->nodes.back());
    written += 2 * kMiB;
    planner.observe(topology);
  }
  CHECK(is_within(static_cast<double>(written), static_cast<double>(promised), 0.03));
  CHECK(held_parity.size() == 9);
}

TEST_CASE("among a hundred unlike backends every placement is safe and meets the target") {
  Random random;
  Topology topology = unlike(random, 100);
  topology.domain_unavailability.erase("system");
  const Target target{1e-4, 2, {"site"}};
  Planner planner = planner_for(topology, target);
  REQUIRE(planner.plan({})->target_met());
  for (std::uint64_t turn = 0; turn < 20; ++turn) {
    const Layout layout = planner.place({}, turn).value();
    REQUIRE(is_safe(topology, target, layout.code.k, layout.nodes));
    REQUIRE(unavailability_of(topology, layout.code.k, layout.nodes) <= 1e-4);
  }
}

TEST_CASE("the catalog gets more copies when the target needs them") {
  CHECK(planner_for(alike(9), {1e-3, 1}).catalog().size() == 3);
  CHECK(planner_for(alike(9), {1e-9, 1}).catalog().size() == 6);
}

TEST_CASE("a target out of reach names its limit and a remedy, and wastes no space on it") {
  Topology topology = alike(8);
  for (Node& node : topology.nodes) node.domains["site"] = "home";
  topology.domain_unavailability["site"]["home"] = 1e-3;
  Planner in_one_site = planner_for(topology, {1e-5, 2});
  CHECK(in_one_site.plan({})->layout.code.to_string() == "rs:6+2");
  CHECK_THAT(explain_shortfall(in_one_site, {}),
             says("\"home\", at 99.9%") && says("Add 2 backends"));

  topology = alike(2);
  topology.nodes[1].unavailability = 0.1;
  Planner two = planner_for(topology, {1e-4, 1});
  CHECK_THAT(explain_shortfall(two, {}), says("backend \"b1\", at 90%"));
  Planner named =
      planner_for(alike(6), {.unavailability = 1e-6, .code = must(CodeSpec::parse("rs:5+1"))});
  CHECK_THAT(explain_shortfall(named, {}), says("code = \"auto\""));
}

TEST_CASE("an appraisal tells what is survived, and what is written through") {
  Topology topology = alike(6);
  for (std::size_t node = 0; node < 6; ++node)
    topology.nodes[node].domains["site"] = node < 3 ? "a" : "b";
  Planner planner = planner_for(topology, {1e-3, 2, {"site"}});
  const Appraisal appraisal = appraise(planner).value();
  CHECK(appraisal.chosen.layout.code.to_string() == "rs:3+3");
  CHECK(appraisal.survives.backends == 3);
  CHECK(appraisal.survives.kinds == std::vector<std::string>{"site"});
  CHECK(appraisal.writes_through.backends == 1);
  CHECK(appraisal.writes_through.kinds.empty());
  CHECK(appraisal.plain_copies == 4);
  CHECK(appraisal.cheaper->unavailability > appraisal.chosen.unavailability);
  CHECK(appraisal.safer->unavailability < appraisal.chosen.unavailability);
}

}  // namespace
}  // namespace strewfs::test
