#pragma once

#include <queue>
#include <random>
#include <vector>

#include "availability/simulator/scenario.h"

namespace strewfs::simulator {

// Draws that are the same on every platform.
class Dice {
 public:
  explicit Dice(std::uint64_t seed) : engine_(seed) {}

  // Above zero and below one.
  double uniform() { return (static_cast<double>(engine_() >> 11U) + 0.5) * 0x1p-53; }
  bool chance(double of) { return of > 0 && uniform() < of; }
  double exponential(double mean) { return -mean * std::log(uniform()); }
  std::uint64_t below(std::uint64_t limit) { return engine_() % limit; }

 private:
  std::mt19937_64 engine_;
};

// The true state of the machines as failures come and go. It depends on the seed alone, so every
// variant meets the same fate. The machines are the nodes, and after them any catalogs.
class World {
 public:
  World(const Scenario& scenario, std::uint64_t seed);

  // Of the next change, in seconds.
  [[nodiscard]] double next_time() const;
  void step();

  [[nodiscard]] std::size_t machines() const { return machines_.size(); }
  [[nodiscard]] bool is_up(std::size_t machine) const { return machines_[machine].troubles == 0; }

  // How often it has lost its data.
  [[nodiscard]] std::uint32_t generation(std::size_t machine) const {
    return machines_[machine].generation;
  }

  // About how many changes a year brings.
  [[nodiscard]] static double events_a_year(const Scenario& scenario);

 private:
  struct Machine {
    int troubles = 0;
    std::uint32_t generation = 0;
  };

  // Machines that go out and come back together, again and again.
  struct Cycle {
    std::vector<std::size_t> members;
    double up_seconds = 0;
    double out_seconds = 0;
  };

  struct Strike {
    std::vector<std::size_t> members;
    const Threat* threat = nullptr;
  };

  enum class Kind : std::uint8_t { cycle_out, cycle_back, loss, strike, burst, back };

  struct Event {
    double time = 0;
    Kind kind = Kind::back;
    std::size_t subject = 0;

    auto operator<=>(const Event&) const = default;
  };

  void add_cycle(std::vector<std::size_t> members, double down, double out_seconds);
  void plan_loss(std::size_t node, double after);
  void plan(Kind kind, std::size_t subject, double per_year);
  void strike(std::span<const std::size_t> members, std::span<const Effect> effects);
  void harm(std::size_t machine, bool loses_data, std::optional<double> seconds);
  [[nodiscard]] std::vector<std::size_t> burst_victims();

  const Topology& topology_;
  Dice dice_;
  double now_ = 0;
  std::vector<Machine> machines_;
  std::vector<Cycle> cycles_;
  std::vector<Strike> strikes_;
  std::priority_queue<Event, std::vector<Event>, std::greater<>> events_;
};

}  // namespace strewfs::simulator
