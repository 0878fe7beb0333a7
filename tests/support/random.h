#pragma once

#include <cstdint>
#include <random>
#include <string>

namespace strewfs::test {

// STREWFS_TEST_SEED, or a seed drawn once; the first call prints it.
std::uint64_t process_seed();

// A seeded source of test data.
class Random {
 public:
  Random();  // With the process's seed.
  explicit Random(std::uint64_t seed) : engine_(seed) {}

  std::uint64_t next() { return engine_(); }
  std::uint64_t below(std::uint64_t limit) { return next() % limit; }
  std::uint64_t between(std::uint64_t low, std::uint64_t high) {
    return low + below(high - low + 1);
  }
  bool one_in(std::uint64_t times) { return below(times) == 0; }

  // Incompressible bytes.
  std::string bytes(std::size_t size);

  // Words that compress well.
  std::string prose(std::size_t size);

  std::mt19937_64& engine() { return engine_; }

 private:
  std::mt19937_64 engine_;
};

}  // namespace strewfs::test
