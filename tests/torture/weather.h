#pragma once

#include <atomic>
#include <memory>
#include <set>
#include <vector>

#include "tests/support/random.h"
#include "tests/support/sim_setup.h"

namespace strewfs::test::torture {

// Makes the backends of one mount fail, stall, lie, fill up and come back, and watches what they
// are told. For one thread at a time.
class Weather {
 public:
  // Puts itself between `setup`'s options and its backends. `setup` must outlive it.
  Weather(SimSetup& setup, std::uint64_t seed);
  Weather(const Weather&) = delete;
  Weather& operator=(const Weather&) = delete;
  ~Weather() { clear(); }

  // Gives one of these backends a new ailment, or none. It loses nothing that it has stored.
  void afflict(const std::set<int>& among);

  // Rots, cuts short or deletes one object of one of these backends.
  void damage(const std::set<int>& among);

  // Rots a byte of the cache.
  void damage_cache();

  void clear();

  // Whether some backend was given a name or bytes with kSecret in them.
  [[nodiscard]] bool has_seen_secret() const;

 private:
  class Trickster;

  [[nodiscard]] int any_of(const std::set<int>& among);

  SimSetup& setup_;
  Random random_;
  std::vector<std::shared_ptr<Trickster>> tricksters_;
};

}  // namespace strewfs::test::torture
