#pragma once

#include <optional>
#include <vector>

#include "availability/planner.h"

// What to do about stored data: visible state in, operations out. The keeper and the simulator both
// run it. It does no I/O and has no clock.
namespace strewfs {

// What a manager can see of a backend, beside its Node.
struct NodeView {
  enum class State : std::uint8_t {
    up,
    out,   // It does not answer, and may yet return with its data.
    lost,  // Its data is known to be gone.
  };

  State state = State::up;
  double out_seconds = 0;
  bool draining = false;  // It reads, and is to be emptied.
};

// Packs that are stored alike.
struct Holding {
  CodeSpec code;
  std::vector<std::optional<std::size_t>> nodes;  // By column; nothing if missing or damaged.
  std::optional<double> unavailability;           // Their own target; nothing for the volume's.
  std::uint64_t pack_bytes = 0;                   // Of one pack.
  double surplus_seconds = 0;  // For how long a cheaper layout or an emptier node would have done.
};

struct Move {
  // By urgency.
  enum class Reason : std::uint8_t { repair, strengthen, drain, rebalance, relax };

  // In place of a node, for a column that stays. The code then does too.
  static constexpr std::size_t kAsItIs = SIZE_MAX;

  Reason reason = Reason::repair;
  Layout to;
};

struct Verdict {
  int margin = 0;  // How many more fragments may fail; negative if it cannot be read now.
  double unavailability = 0;  // Of the fragments that still count.
  bool at_target = false;
  bool has_surplus = false;  // The caller times this, for `surplus_seconds`.
  std::optional<Move> move;
};

struct StrategySettings {
  double repair_after_seconds = 1800;
  double relax_after_seconds = 3600;
  double rebalance_after_seconds = 600;
};

// For one thread at a time.
class Strategy {
 public:
  Strategy(Target target, StrategySettings settings)
      : planner_(std::move(target)), settings_(settings) {}

  [[nodiscard]] Planner& planner() { return planner_; }
  [[nodiscard]] const StrategySettings& settings() const { return settings_; }

  // `views` has one entry for each node.
  void observe(Topology topology, std::vector<NodeView> views);

  // The same for one node's view and space, which is much quicker.
  void update(std::size_t node, NodeView view, std::uint64_t stored,
              std::optional<std::uint64_t> free);

  // With `turn` as for placing a new pack. A move never lowers safety below the target's, and
  // following the moves under an unchanging view comes to an end.
  [[nodiscard]] Verdict judge(const Holding& holding, std::uint64_t turn);

 private:
  Planner planner_;
  StrategySettings settings_;
  std::vector<NodeView> views_;
};

}  // namespace strewfs
