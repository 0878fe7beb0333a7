#include "tests/fuzz/targets.h"

#include "base/text.h"
#include "tests/support/catch.h"
#include "tests/support/random.h"

namespace strewfs::test::fuzz {
namespace {

TEST_CASE("each fuzz target accepts its seeds, and refuses some of their mutations") {
  Random random;
  for (const Target& target : targets()) {
    CAPTURE(target.name);
    int refused = 0;
    for (const std::string& seed : target.seeds) {
      CAPTURE(quote(seed));
      CHECK(target.run(seed));
      for (int round = 0; round < 500; ++round) {
        std::string input = seed;
        input.replace(random.below(input.size()), random.below(9), random.bytes(random.below(3)));
        refused += target.run(input) ? 0 : 1;
      }
    }
    CHECK(refused > 0);
  }
}

}  // namespace
}  // namespace strewfs::test::fuzz
