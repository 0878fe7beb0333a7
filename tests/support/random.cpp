#include "tests/support/random.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <cstring>
#include <string_view>

namespace strewfs::test {

std::uint64_t process_seed() {
  static const std::uint64_t seed = [] {
    const char* given = secure_getenv("STREWFS_TEST_SEED");
    const std::uint64_t chosen = given != nullptr ? std::stoull(given) : std::random_device()();
    fmt::print(stderr, "STREWFS_TEST_SEED={}\n", chosen);
    return chosen;
  }();
  return seed;
}

Random::Random() : Random(process_seed()) {}

std::string Random::bytes(std::size_t size) {
  std::string result(size, '\0');
  for (std::size_t at = 0; at < size; at += sizeof(std::uint64_t)) {
    const std::uint64_t word = next();
    std::memcpy(&result[at], &word, std::min(sizeof word, size - at));
  }
  return result;
}

std::string Random::prose(std::size_t size) {
  constexpr std::array<std::string_view, 6> kWords = {"strewn ", "over ",  "storage ",
                                                      "that ",   "fails ", "sometimes\n"};
  std::string result;
  while (result.size() < size) result += kWords[below(kWords.size())];
  result.resize(size);
  return result;
}

}  // namespace strewfs::test
