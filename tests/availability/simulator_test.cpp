#include "availability/durability.h"
#include "availability/simulator/study.h"
#include "tests/availability/topologies.h"
#include "tests/support/catch.h"

// The seeds are fixed: one in twenty would miss a 95% interval by chance.
namespace strewfs::test {
namespace {

using simulator::Estimate;
using simulator::Outcome;
using simulator::Scenario;
using simulator::Variant;

Scenario scenario_on(Topology topology, double years, double losses_per_year = 0) {
  for (Node& node : topology.nodes) node.failures.losses_per_year = losses_per_year;
  const std::vector<double> rates(topology.nodes.size(), 1e9);
  return {.topology = std::move(topology),
          .link_rates = rates,
          .years = years,
          .runs = 40,
          .seed = 1,
          .files = 4};
}

Variant variant_with(std::string_view code, bool checked) {
  const CodeSpec spec = must(CodeSpec::parse(code));
  return {.target = {.unavailability = 1, .survive = spec.parity(), .code = spec},
          .checked = checked};
}

Outcome outcome_of(const Scenario& scenario, const Variant& variant, unsigned threads = 2) {
  return must(simulator::study(scenario, {&variant, 1}, threads)).front();
}

// The interval must also be narrow enough to tell a wrong figure.
void check_agrees(const Estimate& measured, double model) {
  CHECK(measured.low <= model);
  CHECK(model <= measured.high);
  CHECK(measured.high - measured.low < 0.3 * model);
}

TEST_CASE("simulated k of n in overlapping domains agrees with the exact model") {
  Topology topology = alike(6);
  for (std::size_t index = 0; index < 6; ++index) {
    Node& node = topology.nodes[index];
    node.unavailability = 0.02 * static_cast<double>(index + 1);
    node.domains = {{"site", index < 3 ? "a" : "b"}, {"system", index % 2 == 0 ? "x" : "y"}};
  }
  topology.domain_unavailability = {{"site", {{"a", 0.01}, {"b", 0.03}}},
                                    {"system", {{"x", 0.02}}}};
  const auto code = GENERATE("rs:4+2", "rs:2+4");
  const Variant variant = variant_with(code, false);
  const Outcome outcome = outcome_of(scenario_on(topology, 5), variant);
  check_agrees(outcome.whole.data_unavailability,
               unavailability_of(topology, variant.target.code->k, first_nodes(6)));
  CHECK(outcome.whole.unavailability.low <= outcome.model_unavailability);
}

TEST_CASE("simulated replicas behind unreliable catalogs agree with the papers' formulas") {
  const auto [model, replicas] = GENERATE(table<ReplicaModel, int>({
      {{0.1, 0.1, 0.6, 5},
       2},  // Schintke and Reinefeld's, with few enough replicas to be seen down.
      {{0.1, 0.0, 0.1, 1}, 2},
      {{0.7, 0.2, 0.0, 1}, 8},  // Ranganathan, Iamnitchi and Foster's.
      {{0.6, 0.2, 0.0, 1}, 3},
  }));
  Scenario scenario = scenario_on(alike(replicas, model.replica_down), 0.3);
  scenario.catalogs = model;
  scenario.files = model.entry_missing > 0 ? 200 : 1;
  const Outcome outcome =
      outcome_of(scenario, variant_with(fmt::format("copies:{}", replicas), false));
  CHECK(is_within(outcome.model_unavailability, model.global_view(replicas), 1e-9));
  check_agrees(outcome.whole.unavailability, model.global_view(replicas));
}

TEST_CASE("simulated losses from threats and bursts agree with TBF") {
  Topology topology = alike(4, 0);
  for (Node& node : topology.nodes) node.domains["room"] = "one";
  const Effect brief{.chance = 0.5, .mean_seconds = 60};
  if (GENERATE(false, true)) {
    topology.failures.threats = {{"flood", "room", "", 2, {brief}}};
  } else {
    topology.failures.bursts = {.per_year = 8, .growth = 0.6, .effect = brief};
  }
  const Scenario scenario = scenario_on(topology, 30);
  const Outcome outcome = outcome_of(scenario, variant_with("rs:2+2", true));
  check_agrees(outcome.whole.lost_files,
               4 * single_failure_rate(scenario.topology, 2, first_nodes(4)));
}

TEST_CASE("a fixed number of copies decays under churn, and a checked one holds") {
  const Scenario scenario = scenario_on(alike(10, 0), 10, 1);
  const Outcome left = outcome_of(scenario, variant_with("copies:3", false));
  const Outcome checked = outcome_of(scenario, variant_with("copies:3", true));
  CHECK(left.periods.back().unavailability.low > 0.9);
  CHECK(left.whole.repair_bytes.mean == 0);
  CHECK(checked.whole.unavailability.high < 1e-4);
  CHECK(checked.whole.overhead.low > 2.99);
  // Each lost copy is read once and written once.
  check_agrees(checked.whole.repair_bytes, 4 * 3 * 2e9);
}

TEST_CASE("slow links, a lagging catalog and managers with partial views each have their price") {
  Scenario scenario = scenario_on(alike(12, 0.1), 0.5, 4);
  scenario.runs = 10;
  Variant variant = variant_with("copies:3", true);
  variant.repair_after_seconds = 24 * 3600;
  const simulator::Figures before = outcome_of(scenario, variant).whole;
  SECTION("links") {
    scenario.link_rates.assign(12, 500);
    CHECK(outcome_of(scenario, variant).whole.overhead.high < before.overhead.low);
  }
  SECTION("catalog") {
    scenario.catalog_lag_seconds = 24 * 3600;
    CHECK(outcome_of(scenario, variant).whole.unavailability.low > before.unavailability.high);
  }
  SECTION("managers") {
    variant.managers = 3;
    variant.overlooked = 0.2;
    variant.check_seconds = 24 * 3600;
    CHECK(outcome_of(scenario, variant).whole.overhead.low > before.overhead.high + 1);
  }
}

TEST_CASE("introspection finds the true rate, and adds the copy that it calls for") {
  Scenario scenario = scenario_on(alike(8, 0), 20, 1);
  scenario.runs = 6;
  scenario.topology.failures.mending_seconds = 26 * 24 * 3600;
  Variant variant{.target = {.unavailability = 1, .max_yearly_loss = 0.002, .copies_only = true},
                  .assumed_losses_per_year = 1.0 / 3};
  CHECK(outcome_of(scenario, variant).periods.back().overhead.high < 3.01);
  variant.learn_over_seconds = 3 * 24 * 3600;
  const Outcome outcome = outcome_of(scenario, variant);
  CHECK(outcome.code.n == 3);
  CHECK(is_within(outcome.periods.back().believed_losses_per_year.mean, 1, 0.15));
  CHECK(outcome.periods.back().overhead.low > 3.5);
}

TEST_CASE("the seed alone decides the result") {
  Scenario scenario = scenario_on(alike(6), 1, 1);
  scenario.runs = 5;
  const auto traffic = [&](unsigned threads) {
    return outcome_of(scenario, variant_with("xcode:5", true), threads).whole.repair_bytes.mean;
  };
  const double first = traffic(1);
  CHECK(traffic(3) == first);
  ++scenario.seed;
  CHECK(traffic(1) != first);
}

TEST_CASE("what cannot be simulated is refused at once") {
  Scenario scenario = scenario_on(alike(5), 1000);
  const auto refusal = [&](std::string_view code) {
    const Variant variant = variant_with(code, true);
    return error_of(simulator::study(scenario, {&variant, 1}, 1)).message;
  };
  CHECK_THAT(refusal("rs:4+2"), says("cannot hold"));
  for (Node& node : scenario.topology.nodes) node.free_bytes = 1000;
  CHECK_THAT(refusal("xcode:5"), says("capacity"));
  scenario.files = 100'000;
  CHECK_THAT(refusal("xcode:5"), says("the limit is"));
}

}  // namespace
}  // namespace strewfs::test
