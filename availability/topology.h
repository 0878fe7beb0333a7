#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "availability/failure_model.h"
#include "base/code_spec.h"

// What the models know of a volume's backends, and what is asked of them. Chances are kept as
// unavailability, so that twelve nines do not round to one.
namespace strewfs {

// A backend.
struct Node {
  std::string name;
  double unavailability = 0.01;                // Its own, apart from its domains'.
  std::map<std::string, std::string> domains;  // Such as site -> home.
  NodeFailures failures;

  bool writable = true;                     // New fragments may go to it now.
  std::optional<std::uint64_t> free_bytes;  // Nothing if it has no known limit.
  std::uint64_t stored_bytes = 0;

  double storage_cost = 0;   // Of a terabyte for a month.
  double delay_seconds = 0;  // With `seconds_per_byte`, zero where it is not measured.
  double seconds_per_byte = 0;
};

struct Topology {
  static constexpr std::size_t kMostNodes = 256;

  std::vector<Node> nodes;
  std::map<std::string, std::map<std::string, double>> domain_unavailability;  // By kind and name.
  FailureModel failures;
};

// What `survive` is when the config does not set it.
constexpr int default_survive(std::size_t backends) {
  if (backends >= 5) return 2;
  return backends >= 2 ? 1 : 0;
}

struct Target {
  enum class Optimize : std::uint8_t { cost, speed };

  // What tells layouts apart that cost the same. With none, nodes are picked at random.
  enum class Measure : std::uint8_t { tbdf, tbf, none };

  double unavailability = 0.001;
  int survive = 0;
  std::vector<std::string> survive_loss_of;  // Kinds of domain.
  std::optional<CodeSpec> code;              // Nothing for "auto".
  Optimize optimize = Optimize::cost;
  std::optional<double> max_yearly_loss;  // Of any one pack.
  bool copies_only = false;
  Measure measure = Measure::tbdf;
  bool survive_is_default = false;  // If so, `survive` changes with the number of backends.

  bool operator==(const Target&) const = default;
};

// How one pack is stored.
struct Layout {
  CodeSpec code;
  std::vector<std::size_t> nodes;  // For each column, an index into the topology.

  bool operator==(const Layout&) const = default;
};

}  // namespace strewfs
