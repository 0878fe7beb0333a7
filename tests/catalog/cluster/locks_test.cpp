#include "catalog/cluster/locks.h"

#include <array>

#include "tests/support/catch.h"
#include "tests/support/random.h"

namespace strewfs::test {
namespace {

using cluster::FileLock;

TEST_CASE("an owner's locks split and merge as the bytes that they cover say") {
  constexpr std::size_t kBytes = 24;  // The last stands for all up to the end.
  using Owned = std::array<std::array<FileLock::Type, kBytes>, 2>;
  Random random;
  Owned model{};
  std::vector<FileLock> locks;
  for (int step = 0; step < 2000; ++step) {
    FileLock lock{.type = static_cast<FileLock::Type>(random.below(3)),
                  .owner = random.below(2),
                  .first = random.below(kBytes)};
    const std::uint64_t last = random.between(lock.first, kBytes - 1);
    if (last < kBytes - 1) lock.last = last;
    for (std::uint64_t at = lock.first; at <= last; ++at) model.at(lock.owner).at(at) = lock.type;
    locks = with_lock(locks, lock);
    REQUIRE((with_lock(locks, lock) == locks));

    Owned covered{};
    for (const FileLock& each : locks) {
      for (std::uint64_t at = each.first; at <= each.last && at < kBytes; ++at) {
        covered.at(each.owner).at(at) = each.type;
      }
    }
    REQUIRE((covered == model));
    std::size_t runs = 0;
    for (const auto& bytes : model) {
      for (std::size_t at = 0; at < kBytes; ++at) {
        const bool begins = at == 0 || bytes.at(at) != bytes.at(at - 1);
        runs += begins && bytes.at(at) != FileLock::Type::none ? 1 : 0;
      }
    }
    REQUIRE(locks.size() == runs);
  }
}

}  // namespace
}  // namespace strewfs::test
