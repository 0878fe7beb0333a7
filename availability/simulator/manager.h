#pragma once

#include <vector>

#include "availability/simulator/collection.h"

namespace strewfs::simulator {

// What a keeper knows and decides: it sees whether a node answers, and that one has lost its data
// only when it answers again. The deciding is the real Strategy's. For one thread at a time.
class Manager {
 public:
  Manager(const Scenario& scenario, const Variant& variant, const World& world);

  [[nodiscard]] Planner& planner() { return strategy_.planner(); }

  // Looks at every node. Returns when an outage next outlasts repair_after, if one will.
  std::optional<double> look(double now);

  [[nodiscard]] bool has_given_up_on(std::size_t node) const {
    return seen_[node].view.state != NodeView::State::up &&
           seen_[node].view.out_seconds >= variant_.repair_after_seconds;
  }

  // Corrects its figures by what it has seen.
  void introspect(double now);
  [[nodiscard]] double believed_losses_per_year() const { return believed_losses_; }

  // Drops the fragments that it knows to be gone, and returns how many more may fail as far as it
  // can see; nothing if the strategy would have no repair to make.
  [[nodiscard]] std::optional<int> review(StoredFile& file, std::uint64_t fragment_bytes);

  // `holding` is set to what it has seen of the file.
  [[nodiscard]] Verdict judge(const StoredFile& file, double surplus_seconds, Dice& dice,
                              Holding& holding);

  [[nodiscard]] std::optional<Layout> place();

  // Bytes that are stored on a node or on their way there; negative when they go.
  void book(std::size_t node, std::int64_t bytes);

 private:
  struct Seen {
    NodeView view;
    double out_since = 0;
    std::uint32_t generation = 0;
    std::uint64_t stored = 0;
    double down_seconds = 0;
    double losses = 0;
  };

  void tell_strategy(std::size_t node);

  const Scenario& scenario_;
  const Variant& variant_;
  const World& world_;
  Strategy strategy_;
  std::vector<Seen> seen_;
  double looked_ = 0;
  double believed_losses_ = 0;
  std::uint64_t turn_ = 0;
};

}  // namespace strewfs::simulator
