#include "availability/models.h"

#include <bit>

#include "availability/advice.h"
#include "availability/durability.h"
#include "availability/introspection.h"
#include "tests/availability/topologies.h"
#include "tests/support/catch.h"

namespace strewfs::test {
namespace {

// Goes through every state of the nodes and the domains.
double counted(const Topology& topology, int k) {
  std::vector<double> downs;
  std::vector<unsigned> victims;
  for (std::size_t node = 0; node < topology.nodes.size(); ++node) {
    downs.push_back(topology.nodes[node].unavailability);
    victims.push_back(1U << node);
  }
  for (const auto& [kind, domains] : topology.domain_unavailability) {
    for (const auto& [name, down] : domains) {
      downs.push_back(down);
      victims.push_back(0);
      for (std::size_t node = 0; node < topology.nodes.size(); ++node) {
        if (topology.nodes[node].domains.at(kind) == name) victims.back() |= 1U << node;
      }
    }
  }
  double total = 0;
  for (unsigned state = 0; state < 1U << downs.size(); ++state) {
    double chance = 1;
    unsigned down = 0;
    for (std::size_t cause = 0; cause < downs.size(); ++cause) {
      const bool strikes = ((state >> cause) & 1U) != 0;
      chance *= strikes ? downs[cause] : 1 - downs[cause];
      down |= strikes ? victims[cause] : 0;
    }
    if (std::ssize(topology.nodes) - std::popcount(down) < k) total += chance;
  }
  return total;
}

TEST_CASE("k of n in overlapping domains agrees with counting every state") {
  Random random;
  for (int round = 0; round < 60; ++round) {
    const Topology topology = unlike(random, random.between(1, 7));
    const int k = static_cast<int>(random.between(1, topology.nodes.size()));
    const double exact = unavailability_of(topology, k, first_nodes(topology.nodes.size()));
    REQUIRE(is_within(exact, counted(topology, k), 1e-10));
  }
}

TEST_CASE("a tangle of domains gets an answer, and one that is not too good") {
  // Each kind pairs the nodes in another way.
  const auto paired = [](std::size_t nodes, std::size_t kinds) {
    Topology topology = alike(nodes);
    for (std::size_t kind = 1; kind <= kinds; ++kind) {
      for (std::size_t node = 0; node < nodes; ++node) {
        const std::string name = std::to_string(std::min(node, node ^ kind));
        topology.nodes[node].domains[std::to_string(kind)] = name;
        topology.domain_unavailability[std::to_string(kind)][name] = 1e-4;
      }
    }
    return topology;
  };
  const std::size_t kinds = GENERATE(4, 8, 16);
  const Topology tangle = paired(32, kinds);
  const auto domains = static_cast<double>(16 * kinds);
  // That all are up takes no conditioning, so the answer is known.
  CHECK(is_within(unavailability_of(tangle, 32, first_nodes(32)),
                  1 - (std::pow(0.99, 32) * std::pow(1 - 1e-4, domains)), 1e-10));
  const double down = unavailability_of(tangle, 28, first_nodes(32));
  CHECK(down > unavailability_of(paired(32, 3), 28, first_nodes(32)));
  CHECK(down < unavailability_of(alike(32), 28, first_nodes(32)) + (domains * 1e-4));
}

TEST_CASE("twenty nines keep their digits") {
  CHECK(is_within(unavailability_of(alike(10), 1, first_nodes(10)), 1e-20, 1e-12));
}

TEST_CASE("the global view needs the replicas that Schintke and Reinefeld's formula gives") {
  // Zero stands for "no number is enough".
  const auto [catalog_up, listed, catalogs, second, minute, hour] =
      GENERATE(table<double, double, int, int, int, int>({
          {1.0, 0.4, 1, 44, 35, 25},
          {0.9, 0.4, 9, 10, 8, 6},
          {0.9, 0.4, 7, 0, 10, 6},
          {0.9, 0.4, 5, 0, 0, 11},
          {1.0, 0.9, 1, 12, 10, 7},
          {0.9, 0.9, 9, 9, 7, 5},
          {0.9, 0.9, 7, 0, 7, 5},
          {0.9, 0.9, 5, 0, 0, 6},
      }));
  const ReplicaModel model{0.1, 1 - catalog_up, 1 - listed, catalogs};
  const auto needed = [&](double seconds) {
    return model.replicas_needed(seconds / (70'000 * 3600.0)).value_or(0);
  };
  CHECK(std::tuple(needed(1), needed(60), needed(3600)) == std::tuple(second, minute, hour));
}

TEST_CASE("with one data fragment and equal backends, the exact model is the local view") {
  const ReplicaModel model{.replica_down = 0.1, .catalog_down = 0.1, .catalogs = 5};
  const Topology topology = alike(5, 0.1);
  const double exact = either_down(unavailability_of(topology, 1, first_nodes(3)),
                                   unavailability_of(topology, 1, first_nodes(5)));
  CHECK(is_within(model.local_view(3), exact, 1e-12));
  CHECK(is_within(model.global_view(3), exact, 1e-12));
}

TEST_CASE("an inaccurate catalog takes the copies that Ranganathan's formula gives") {
  CHECK(copies_needed(0.7, 0.8, 0.25) == 8);
  CHECK(copies_needed(0.99, 0.8, 0.25) == 276);
  CHECK(copies_needed(0.6, 0.8, 0.4) == 3);
  CHECK(copies_needed(0.6, 0.8, 0.3) == 5);
  CHECK_FALSE(copies_needed(0.6, 0.8, 0.19));
}

TEST_CASE("bursts hit a set of backends as often as in Cabral's table") {
  constexpr std::array kAtLeast{4.82, 25.85, 83.94, 193.27, 352.46, 550.40, 775.05, 1017.25};
  constexpr std::array kExactly{13.33, 116.67, 583.33, 1822.92, 3645.83, 4557.29, 3255.21, 1017.25};
  Topology topology = alike(8);
  for (Node& node : topology.nodes) node.failures.losses_per_year = 0;
  topology.failures.bursts = {.per_year = 12, .growth = 0.4};
  double sets = 1;
  for (int size = 1; size <= 8; ++size) {
    sets = sets * (9 - size) / size;
    CHECK(std::abs((12 / single_failure_rate(topology, 1, first_nodes(size))) -
                   kAtLeast[size - 1]) < 0.0051);
    CHECK(std::abs((12 * sets / burst_rate(topology.failures.bursts, 8, 8, size)) -
                   kExactly[size - 1]) < 0.0051);
  }
}

TEST_CASE("TBDF tells apart what TBF cannot") {
  Topology topology = alike(4);
  const std::array systems{"a", "a", "b", "c"};
  for (std::size_t node = 0; node < 4; ++node) {
    topology.nodes[node].domains["system"] = systems[node];
    topology.nodes[node].failures.losses_per_year = 0;
  }
  topology.failures.threats = {{"worm", "system", "", 2, {{.chance = 0.5}}}};
  topology.failures.mending_seconds = kSecondsInYear / 100;
  const Nodes two_alike{0, 1, 2};
  const Nodes all_unlike{0, 2, 3};
  CHECK(single_failure_rate(topology, 1, two_alike) == 0);
  CHECK(single_failure_rate(topology, 2, two_alike) == 2 * 0.25);
  CHECK(is_within(double_failure_rate(topology, 1, two_alike), 2 * (2 * 0.25) * (2 * 0.5) / 100,
                  1e-12));
  CHECK(double_failure_rate(topology, 1, all_unlike) == 0);
}

TEST_CASE("the yearly loss counts three backends that fail one after another") {
  Topology topology = alike(5);
  topology.failures.mending_seconds = kSecondsInYear / 100;
  const double unmended = 0.02 / 100;
  CHECK(is_within(yearly_loss(topology, 3, first_nodes(5)), 5 * 0.02 * 6 * unmended * unmended,
                  0.01));
  CHECK(is_within(yearly_loss(topology, 4, first_nodes(5)), 5 * 0.02 * 4 * unmended, 0.01));
}

TEST_CASE("introspection weighs what was seen by how long it was watched") {
  CHECK(corrected(0.01, 0.5, 0, 30) == 0.01);
  CHECK(is_within(corrected(0.01, 0.5, 10, 30), (0.25 * 0.5) + (0.75 * 0.01), 1e-12));
}

TEST_CASE("checks slow down after three quiet ones, and speed up when they find work") {
  CheckPace pace(1, 8);
  std::vector<double> seconds;
  for (const char check : std::string_view("............!!"))
    seconds.push_back(pace.after(check == '!'));
  CHECK(seconds == std::vector<double>{1, 1, 2, 2, 2, 4, 4, 4, 8, 8, 8, 8, 2, 1});
}

TEST_CASE("an availability is shown rounded down") {
  CHECK(format_availability(0.001) == "99.9%");
  CHECK(format_availability(1.4761e-5) == "99.9985%");
  CHECK(format_availability(1e-12) == "99.9999999999%");
  CHECK(format_availability(0.3333) == "66.6%");
  CHECK(format_availability(1) == "0%");
}

}  // namespace
}  // namespace strewfs::test
