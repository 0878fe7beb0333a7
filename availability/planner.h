#pragma once

#include <map>
#include <optional>

#include "availability/assessor.h"

namespace strewfs {

// How to store data so that it meets a target, or comes as close as it can.
struct Plan {
  Layout layout;
  double data_unavailability = 0;
  double budget = 0;         // What the catalog leaves of the target for the data.
  bool too_fragile = false;  // For max_yearly_loss.

  [[nodiscard]] bool target_met() const { return data_unavailability <= budget && !too_fragile; }
};

// Turns a target into layouts. It keeps its plans until the topology changes in a way that matters,
// so placing a pack is quick. For one thread at a time.
class Planner {
 public:
  // What a pack asks for beside the volume's target.
  struct Wish {
    std::optional<double> unavailability;  // Its own. A named code yields if it cannot give that.
    std::uint64_t bytes = 0;
    double margin = 1;  // Plans for a target that many times stricter.
  };

  explicit Planner(Target target) : assessor_(std::move(target)) {}

  void observe(Topology topology);

  [[nodiscard]] Assessor& assessor() { return assessor_; }
  [[nodiscard]] const Topology& topology() const { return assessor_.topology(); }
  [[nodiscard]] const Target& target() const { return assessor_.target(); }

  // Where the catalog should be, out of all nodes: on 2 x `survive` + 1 where there are that many,
  // in every domain whose loss must be survived, and on more if the volume's target needs it.
  [[nodiscard]] const std::vector<std::size_t>& catalog();
  [[nodiscard]] double catalog_unavailability();

  // For a catalog that is on machines of its own.
  void set_catalog_unavailability(double unavailability) { own_catalog_ = unavailability; }

  // What the catalog leaves of a target for the data; negative if it takes more than all.
  [[nodiscard]] double budget(const Wish& wish);

  // On the writable nodes that have room. With too few for a named code, k shrinks first and then
  // the parity, but never below `survive`; nothing if even that cannot be had.
  [[nodiscard]] std::optional<Plan> plan(const Wish& wish);

  // The plan's code on the least full nodes that are as good. Successive `turn`s rotate the parity.
  [[nodiscard]] std::optional<Layout> place(const Wish& wish, std::uint64_t turn);

  // Whether a layout is safe, and about as available, cheap, durable and fast as it should be.
  [[nodiscard]] bool is_as_good(int k, std::span<const std::size_t> nodes, const Plan& plan);

  // A writable node with room, not among `avoided`, to hold a fragment beside those `staying`: of
  // the safe ones, the one that serves the target best. Nothing if none is safe.
  [[nodiscard]] std::optional<std::size_t> spare(CodeSpec code,
                                                 std::span<const std::size_t> staying,
                                                 NodeSet avoided, const Wish& wish,
                                                 std::uint64_t turn);

  // What can still be written at the plan's parity, narrowing as nodes fill up. Nothing if there is
  // no safe layout. A node without a limit counts as a pebibyte.
  [[nodiscard]] std::optional<std::uint64_t> writable_bytes();

 private:
  [[nodiscard]] std::optional<Plan> plan_on(NodeSet usable, const Wish& wish);
  [[nodiscard]] std::optional<Layout> search(NodeSet usable, const Wish& wish);
  [[nodiscard]] NodeSet with_room(std::uint64_t bytes) const;
  [[nodiscard]] std::vector<std::size_t> by_fill(NodeSet nodes, std::uint64_t turn) const;

  Assessor assessor_;
  std::vector<std::size_t> catalog_;
  std::optional<double> own_catalog_;
  std::map<std::pair<std::optional<double>, double>,
           std::unordered_map<NodeSet, std::optional<Plan>>>
      plans_;
  std::size_t plans_kept_ = 0;
};

}  // namespace strewfs
