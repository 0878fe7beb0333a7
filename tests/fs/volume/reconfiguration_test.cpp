#include "tests/support/catch.h"
#include "tests/support/power_cuts.h"

namespace strewfs::test {
namespace {

struct Change {
  int backends = 3;
  int survive = 1;
  std::vector<int> wiped;
  std::vector<int> new_backends;
  int new_survive = 1;
  std::optional<Reform> reform;
  // What may be lost on top of those wiped or taken away, until the change has been acknowledged.
  int losses_meanwhile = 0;
  std::size_t new_replicas = 3;
};

// The files are empty: fragments stay where they were written, and only the catalog moves.
void require_safe_at_every_step(const Change& change) {
  Random random;
  SimSetup setup(change.backends, change.survive);
  Script script;
  must(script.on(*must(setup.open())).make_file("before").sync().status());
  for (const int backend : change.wiped) setup.disk().add_device(setup.folder(backend));
  setup.configure(change.new_backends, change.new_survive);

  SimSetup changing = setup;
  changing.options().reform = change.reform;
  std::unique_ptr<Volume> volume;
  const std::vector<Cut> cuts = record_cuts(setup, script, [&] {
    volume = must(changing.open());
    must(script.on(*volume).make_file("after").sync().status());
  });
  const Membership membership = volume->head().header.membership;
  CHECK(membership.replicas.size() == change.new_replicas);
  CHECK(std::cmp_equal(membership.quorum, change.new_survive + 1));
  for (const BackendId id : membership.ids()) CHECK(volume->fleet().find(id) != nullptr);
  volume.reset();

  // Once the mount is open, the script has begun its second file.
  const auto losses = [&](const Cut& cut) {
    return cut.progress.begun == 2 ? change.new_survive : change.losses_meanwhile;
  };
  CHECK(find_violation(setup, script, cuts, random, {losses, !change.reform}) == kNoViolation);
}

TEST_CASE("a power cut at any step of adding a backend loses no acknowledged record") {
  require_safe_at_every_step({.backends = 2, .new_backends = {0, 1, 2}, .losses_meanwhile = 1});
}

TEST_CASE("a power cut at any step of removing a replica loses no acknowledged record") {
  require_safe_at_every_step({.backends = 4, .new_backends = {1, 2, 3}});
}

TEST_CASE("a power cut at any step of replacing a dead replica loses no acknowledged record") {
  require_safe_at_every_step({.wiped = {0}, .new_backends = {1, 2, 3}});
}

TEST_CASE("a power cut at any step of raising `survive` loses no acknowledged record") {
  require_safe_at_every_step({.backends = 5,
                              .new_backends = {0, 1, 2, 3, 4},
                              .new_survive = 2,
                              .losses_meanwhile = 1,
                              .new_replicas = 5});
}

TEST_CASE("a power cut at any step of lowering `survive` loses no acknowledged record") {
  require_safe_at_every_step(
      {.backends = 5, .survive = 2, .new_backends = {0, 1, 2, 3, 4}, .losses_meanwhile = 1});
}

TEST_CASE("a power cut at any step of reforming onto a wiped disk loses no acknowledged record") {
  require_safe_at_every_step({.backends = 2,
                              .wiped = {0},
                              .new_backends = {0, 1},
                              .reform = Reform{.replace = {"b0"}},
                              .new_replicas = 2});
}

TEST_CASE("a power cut at any step of reforming on the survivors loses no acknowledged record") {
  require_safe_at_every_step({.backends = 4,
                              .survive = 2,
                              .wiped = {0, 1},
                              .new_backends = {2, 3},
                              .reform = Reform{},
                              .new_replicas = 2});
}

TEST_CASE("without a quorum a volume only reads, and reforming past a doubt needs force") {
  SimSetup setup;
  must(Script().on(*must(setup.open())).make_file("file").sync().status());
  for (const int backend : {0, 1}) setup.disk().add_device(setup.folder(backend));
  {
    const auto volume = must(setup.open());
    CHECK_THAT(volume->replication().handicap, says("READ-ONLY") && says("reform"));
    CHECK(errno_of(Script().on(*volume).make_file("more").status()) == EROFS);
  }
  setup.options().reform = {.replace = {"b0", "b1"}};
  CHECK_THAT(error_of(setup.open()).message, says("--force"));
  CHECK(setup.disk().files_under(setup.folder(0)).empty());

  setup.options().reform->force = true;
  must(Script().on(*must(setup.open())).make_file("more").sync().status());
  setup.options().reform.reset();
  setup.disk().erase(setup.folder(2));
  CHECK(describe(must(read_tree(*must(setup.recover())))) == "file more");
}

TEST_CASE("a forced reform on a survivor that lags keeps what state_dir has") {
  SimSetup setup;
  setup.backend(2).set(FaultyBackend::Mode::down);
  for (const char* name : {"1", "2", "3"})
    must(Script().on(*must(setup.open())).make_file(name).sync().status());
  setup.backend(2).set(FaultyBackend::Mode::healthy);
  for (const int backend : {0, 1}) setup.disk().add_device(setup.folder(backend));
  setup.options().reform = {.replace = {"b0", "b1"}, .force = true};
  CHECK(describe(must(read_tree(*must(setup.open())))) == "1 2 3");
}

}  // namespace
}  // namespace strewfs::test
