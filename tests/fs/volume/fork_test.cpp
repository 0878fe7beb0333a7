// Backends from a copy of the volume that was mounted, and so has a history of its own.
#include "fs/volume/report.h"
#include "tests/support/backup.h"
#include "tests/support/catch.h"
#include "tests/support/flat_files.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;

// One mount, which saves each of `names` as a file that holds its name.
void mount_and_save(const SimSetup& setup, const std::vector<std::string>& names) {
  const auto volume = must(setup.open());
  for (const std::string& name : names) must(save_file(*volume, name, name));
  must(volume->close());
}

std::string names_in(Volume& volume) {
  std::string names;
  for (const auto& [name, size] : must(list_files(volume)))
    names += (names.empty() ? "" : " ") + name;
  return names;
}

std::vector<std::string> offline(Volume& volume) {
  std::vector<std::string> names;
  for (const Member* member : volume.fleet().members()) {
    if (!member->health().online) names.push_back(member->name());
  }
  return names;
}

// Five backends with "common". Then the volume gets "live", and a copy of it gets "tried".
struct Forked {
  explicit Forked(int mounts_of_copy = 3, int live_mounts = 1) : copy(prepare(mounts_of_copy)) {
    for (int mount = 0; mount < live_mounts; ++mount) mount_and_save(setup, {"live"});
  }

  Backup prepare(int mounts) {
    mount_and_save(setup, {"common"});
    before.emplace(setup);
    const SimSetup trial = setup.on(setup.disk().image()).another_machine("trial");
    for (int mount = 0; mount < mounts; ++mount) mount_and_save(trial, {"tried"});
    return Backup(trial);
  }

  [[nodiscard]] SimSetup new_machine() const { return setup.another_machine("new"); }

  SimSetup setup{5, 2};
  std::optional<Backup> before;
  Backup copy;
};

TEST_CASE("a quorum outvotes a diverged backend, whichever has the higher epoch") {
  Forked forked(GENERATE(1, 3), GENERATE(1, 4));
  forked.copy.restore_backends(forked.setup, {4});
  SimSetup machine = GENERATE(false, true) ? forked.new_machine() : forked.setup;
  machine.options().keeper = KeeperSettings{};
  const auto volume = must(machine.open());
  CHECK(names_in(*volume) == "common live");
  CHECK(offline(*volume) == std::vector<std::string>{"b4"});
  CHECK_THAT(volume->fleet().describe_problems(), says("strewfs backend replace DIR b4"));

  must(volume->keeper()->run(Keeper::Job::heal));
  must(volume->reconfigure(machine.options()));
  must(volume->keeper()->run(Keeper::Job::heal));
  CHECK(must(read_file(*volume, "live")) == "live");
  CHECK(copy_of(machine.disk(), machine.folder(4)) == forked.copy.backends.at(4));

  machine.disk().add_device(machine.folder(4));
  must(volume->reconfigure(machine.options(), "b4"));
  must(volume->keeper()->run(Keeper::Job::heal));
  CHECK(must(report_status(*volume)).health == Health::ok);
}

TEST_CASE("a record on one backend is no crash's tail if a quorum never saw the next mount") {
  SimSetup setup;
  auto volume = must(setup.open());
  must(save_file(*volume, "common", "common"));
  SimSetup trial = setup.on(setup.disk().image()).another_machine("trial");
  trial.options().take_over = true;
  mount_and_save(trial, {"tried"});

  setup.backend(0).set(FaultyBackend::Mode::down);
  must(write_file(*volume, "live", ""));
  must(volume->sync());
  SimSetup machine = setup.on(setup.disk().image()).another_machine("new");
  machine.set_all_backends(FaultyBackend::Mode::healthy);
  Backup(trial).restore_backends(machine, {2});
  CHECK_THAT(error_of(machine.open()).message, says("different histories"));
}

TEST_CASE("backends that are merely behind have no vote") {
  const Forked forked;
  SECTION("so the newest record wins though one backend alone has it") {
    forked.before->restore_backends(forked.setup, {0, 1, 2, 3});
    const auto volume = must(forked.new_machine().open());
    CHECK(names_in(*volume) == "common live");
    CHECK(offline(*volume).empty());
  }
  SECTION("and do not make up a quorum for either side") {
    forked.before->restore_backends(forked.setup, {2, 3});
    forked.copy.restore_backends(forked.setup, {4});
    const Backup untouched(forked.setup);
    const std::string message = error_of(forked.setup.open()).message;
    CHECK_THAT(message, says("b0, b1: up to record") && says("it has all that state_dir has"));
    CHECK_THAT(message, says("b4: up to record") && says("--keep backend:NAME"));
    CHECK(Backup(forked.setup).backends == untouched.backends);
  }
}

TEST_CASE("reform --keep goes on from either of two histories") {
  const Forked forked;
  forked.before->restore_backends(forked.setup, {2});
  forked.copy.restore_backends(forked.setup, {3, 4});
  CHECK_THAT(error_of(forked.setup.open()).message, says("different histories"));

  const auto [choice, names] =
      GENERATE(std::pair<Keep, std::string>{KeepStateDir{}, "common live"},
               std::pair<Keep, std::string>{KeepBackend{"b0"}, "common live"},
               std::pair<Keep, std::string>{KeepBackend{"b4"}, "common tried"});
  SimSetup reform = forked.setup;
  reform.options().reform = Reform{.keep = choice};
  must(must(reform.open())->close());
  for (const SimSetup& machine : {forked.setup, forked.new_machine()}) {
    const auto volume = must(machine.open());
    CHECK(names_in(*volume) == names);
    CHECK(offline(*volume).empty());
    must(volume->close());
  }
}

TEST_CASE("a quorum does not drop what state_dir has seen stored") {
  Forked forked;
  forked.setup.options().take_over = GENERATE(false, true);
  forked.copy.restore_backends(forked.setup, {0, 1, 2});
  CHECK_THAT(error_of(forked.setup.open()).message, says("it has all that state_dir has"));
  forked.copy.restore_backends(forked.setup, {3, 4});
  CHECK_THAT(error_of(forked.setup.open()).message, says("others in its place"));

  // Nor does a look at it.
  SimSetup reader = forked.setup;
  reader.options().access = Access::follow;
  CHECK(names_in(*must(reader.open())) == "common live");
  CHECK_THAT(error_of(forked.setup.open()).message, says("--keep state_dir"));
}

TEST_CASE("a copy that is laid over the backends does not hide the history that they had") {
  const Forked forked;
  const Epoch live = must(forked.setup.open_at(UINT64_C(5)))->head().position().epoch;
  for (const auto& [backend, files] : forked.copy.backends)
    copy_over(forked.setup.disk(), forked.setup.folder(backend), files);
  SimSetup machine = forked.new_machine();
  CHECK_THAT(error_of(machine.open()).message, says("in epoch " + replica::epoch_name(live)));

  machine.options().reform = Reform{.keep = KeepEpoch{live}};
  must(must(machine.open())->close());
  CHECK(names_in(*must(forked.new_machine().open())) == "common live");
}

TEST_CASE("a copy that has trimmed its log is still told from the volume's own past") {
  SimSetup setup(3, 1);
  const auto trim = [](SimSetup on) {
    on.options().keeper = KeeperSettings{};
    const auto volume = must(on.open());
    must(volume->keeper()->reclaim({.history = true}));
    REQUIRE(volume->head().header.floor > 0);
    must(volume->close());
  };
  mount_and_save(setup, {"common"});
  const Backup old(setup);
  const SimSetup trial = setup.on(setup.disk().image()).another_machine("trial");
  mount_and_save(setup, {"live"});

  SECTION("so it does not win") {
    for (int mount = 0; mount < 3; ++mount) mount_and_save(trial, {"tried"});
    trim(trial);
    Backup(trial).restore_backends(setup, GENERATE(std::vector{2}, std::vector{0, 1, 2}));
    setup.backend(1).set(FaultyBackend::Mode::down);
    CHECK_THAT(error_of(setup.open()).message, says("Nothing was changed"));
  }
  SECTION("and old backups are merely behind") {
    for (int mount = 0; mount < 3; ++mount) mount_and_save(setup, {"live"});
    trim(setup);
    old.restore_backends(setup, {0, 1});
    CHECK(names_in(*must(setup.another_machine("new").open())) == "common live");
  }
}

TEST_CASE("a follower does not turn to a diverged backend that answers first") {
  Forked forked;
  forked.copy.restore_backends(forked.setup, {4});
  forked.setup.set_all_backends(FaultyBackend::Mode::down);
  const auto volume = must(forked.setup.open());
  forked.setup.backend(4).set(FaultyBackend::Mode::healthy);
  REQUIRE(eventually([&] {
    const std::optional<Error> problem = volume->replication().follower->state().problem;
    return problem && problem->message.contains("another history");
  }));
  CHECK(names_in(*volume) == "common live");
}

TEST_CASE("a diverged backend that comes back under a mount is taken offline") {
  Forked forked(3, GENERATE(1, 4));
  const bool was_away = GENERATE(false, true);
  if (was_away) forked.setup.backend(4).set(FaultyBackend::Mode::down);
  const auto volume = must(forked.setup.open());
  const auto follower = [&] {
    SimSetup reader = forked.new_machine();
    reader.options().access = Access::follow;
    reader.options().backends = forked.setup.options().backends;
    return must(reader.open());
  }();
  REQUIRE(eventually([&] {
    return was_away || volume->fleet().members()[4]->vetting().witness()->sequence != 0;
  }));

  forked.setup.backend(4).set(FaultyBackend::Mode::hung);
  std::this_thread::sleep_for(100ms);
  forked.copy.restore_backends(forked.setup, {4});
  forked.setup.backend(4).set(FaultyBackend::Mode::healthy);
  REQUIRE(eventually([&] {
    must(volume->sync());
    volume->fleet().check_all(60s);
    return volume->fleet().describe_problems().contains("diverged");
  }));
  must(save_file(*volume, "later", "later"));
  CHECK(eventually([&] { return names_in(*follower) == "common later live"; }));
}

TEST_CASE("backends that a forced reform gave up on never win") {
  SimSetup setup(5, 2);
  mount_and_save(setup, {"common"});
  SimSetup survivors = setup.another_machine("survivor");
  survivors.configure({3, 4, 5, 6, 7}, 2);
  survivors.options().reform = Reform{.force = true};
  must(must(survivors.open())->close());
  survivors.options().reform.reset();
  mount_and_save(survivors, {"reformed"});

  SimSetup lost = setup;
  lost.configure({0, 1, 2, 3, 4}, 2);
  for (const int backend : {3, 4}) lost.backend(backend).set(FaultyBackend::Mode::down);
  mount_and_save(lost, {"lost1", "lost2"});

  SimSetup all = setup.another_machine("new");
  all.configure({0, 1, 2, 3, 4, 5, 6, 7}, 2);
  const auto volume = must(all.open());
  CHECK(names_in(*volume) == "common reformed");
  CHECK(offline(*volume) == std::vector<std::string>{"b0", "b1", "b2"});
}

}  // namespace
}  // namespace strewfs::test
