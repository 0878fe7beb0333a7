#include "catalog/replica/membership.h"

#include <bit>

#include "tests/support/catch.h"
#include "tests/support/sim_setup.h"

namespace strewfs::test {
namespace {

// Ids from 1, each with a letter for its domain of each kind.
Membership membership_of(const std::vector<std::string>& domains, std::uint32_t quorum) {
  Membership membership{.quorum = quorum};
  for (const std::string& letters : domains) {
    Replica& replica = membership.replicas.emplace_back(membership.replicas.size() + 1);
    for (const char letter : letters) replica.domains.emplace_back(1, letter);
  }
  return membership;
}

BackendSet subset(unsigned bits) {
  BackendSet ids;
  for (; bits != 0; bits &= bits - 1) ids.insert(std::countr_zero(bits) + 1);
  return ids;
}

TEST_CASE("a quorum is enough replicas, not all in one domain of any kind") {
  const Membership plain = membership_of({"", "", ""}, 2);
  CHECK(plain.is_quorum({1, 3}));
  CHECK_FALSE(plain.is_quorum({1}));
  CHECK_FALSE(plain.is_quorum({1, 9}));
  CHECK_FALSE(Membership{}.is_quorum({}));

  const Membership spread = membership_of({"ax", "ay", "bx", "by"}, 2);
  CHECK(spread.is_quorum({1, 4}));
  CHECK(spread.is_quorum({1, 2, 3}));
  CHECK_FALSE(spread.is_quorum({1, 2}));
  CHECK_FALSE(spread.is_quorum({1, 3}));
}

TEST_CASE("backends meet every quorum exactly when no quorum avoids them") {
  const Membership membership =
      GENERATE(membership_of({"", "", "", "", ""}, 3), membership_of({"a", "a", "a", "b", "c"}, 2),
               membership_of({"ax", "ay", "bx", "by", "ax"}, 2));
  constexpr unsigned kSubsets = 32;
  for (unsigned heard = 0; heard < kSubsets; ++heard) {
    bool avoided = false;
    for (unsigned other = 0; other < kSubsets; ++other) {
      avoided |= (other & heard) == 0 && membership.is_quorum(subset(other));
    }
    CAPTURE(heard);
    CHECK(membership.meets_every_quorum(subset(heard)) == !avoided);
  }
}

TEST_CASE("a record that changes the membership answers to the old one and the new") {
  const RecordHeader change{.membership = {{{3}, {4}, {5}}, 2}, .former = {{{1}, {2}, {3}}, 2}};
  CHECK(change.is_quorum({2, 3, 4}));
  CHECK(change.meets_every_quorum({2, 3, 4}));
  for (const BackendSet& one_side : {BackendSet{1, 2, 3}, BackendSet{3, 4, 5}}) {
    CHECK_FALSE(change.is_quorum(one_side));
    CHECK_FALSE(change.meets_every_quorum(one_side));
  }
}

// Six backends that are online, and a letter for the site of each.
class Sites {
 public:
  explicit Sites(std::string_view letters) {
    VolumeOptions& options = setup_.options();
    for (std::size_t index = 0; index < letters.size(); ++index) {
      options.backends[index].domains["site"] = letters[index];
    }
    fleet_.emplace(options.backends, options.key, options.io_timeout);
    fleet_->check_all(options.io_timeout);
  }

  [[nodiscard]] Member& member(std::size_t index) { return *fleet_->members()[index]; }

  Membership choose(int survive, const Membership& current = {}, const BackendSet& lost = {},
                    const std::vector<std::string>& kinds = {}) {
    return replica::choose_membership(*fleet_, current, lost, survive, kinds);
  }

  // "014" for b0, b1 and b4.
  std::string numbers_in(const Membership& membership) {
    std::string numbers;
    for (const Member* one : fleet_->members()) {
      if (membership.ids().contains(one->id())) numbers += one->name().back();
    }
    return numbers;
  }

 private:
  SimSetup setup_{6};
  std::optional<Fleet> fleet_;
};

TEST_CASE("the catalog is kept on twice `survive` and one, as far as there are that many") {
  Sites sites("aaaaaa");
  const auto [survive, replicas] = GENERATE(table<int, int>({{0, 1}, {1, 3}, {2, 5}, {3, 6}}));
  const Membership chosen = sites.choose(survive);
  CHECK(std::ssize(chosen.replicas) == replicas);
  CHECK(std::cmp_equal(chosen.quorum, survive + 1));
  CHECK(sites.choose(survive, chosen) == chosen);
  CHECK(sites.choose(survive, sites.choose(2)).replicas.size() == chosen.replicas.size());
}

TEST_CASE("a replica stays while it is offline, and goes when it is lost or not in the config") {
  Sites sites("aaaaaa");
  Membership current = sites.choose(1);
  REQUIRE(sites.numbers_in(current) == "012");
  for (const int offline : {1, 3}) sites.member(offline).banish({});
  CHECK(sites.choose(1, current) == current);
  CHECK(sites.numbers_in(sites.choose(1, current, {sites.member(1).id()})) == "024");
  current.replicas[1].id = new_backend_id();
  CHECK(sites.numbers_in(sites.choose(1, current)) == "024");
}

TEST_CASE("replicas reach every guarded domain") {
  const auto [letters, numbers] = GENERATE(
      table<std::string, std::string>({{"aaaabc", "045"}, {"aaabcd", "0345"}, {"aaaaab", "015"}}));
  Sites sites(letters);
  CHECK(sites.numbers_in(sites.choose(1, {}, {}, {"site"})) == numbers);
  CHECK(sites.numbers_in(sites.choose(1, sites.choose(2), {}, {"site"})) == numbers);
}

}  // namespace
}  // namespace strewfs::test
