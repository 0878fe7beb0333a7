#include "tests/support/catch.h"
#include "tests/support/power_cuts.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;
using Mode = FaultyBackend::Mode;

// Everything before the cuts: a file that is safe on the backends.
void lay_ground(Script& script, Random& random) {
  script.make_directory("dir").make_file("dir/old").write("dir/old", 0, random.bytes(3000));
  must(script.sync().status());
}

// Names alone, then a pack that is spooled in two parts and at last uploaded.
void spool_then_upload(Script& script, Random& random) {
  script.make_file("new").sync(Durability::local);
  script.write("new", 0, random.bytes(2000)).sync(Durability::local);
  script.write("new", 1000, random.prose(5000)).rename_file("new", "dir/old");
  script.sync(Durability::local).truncate("dir/old", 2500).sync(Durability::backends);
}

// An open volume, and what has been done to it.
struct Running {
  explicit Running(const std::function<void(VolumeOptions&)>& adjust = [](VolumeOptions&) {}) {
    adjust(setup.options());
    volume = must(setup.open());
    lay_ground(script.on(*volume), random);
  }

  std::string violation_during(const std::function<void()>& work) {
    const std::vector<Cut> cuts = record_cuts(setup, script, work);
    must(script.status());
    volume.reset();
    return find_violation(setup, script, cuts, random);
  }

  Random random;
  SimSetup setup;
  Script script;
  std::unique_ptr<Volume> volume;
};

TEST_CASE("a power cut at any step of fsync to the backends, or of unmounting, leaves a prefix") {
  Running run;
  CHECK(run.violation_during([&] {
    run.script.make_file("new").write("new", 0, run.random.bytes(5000)).fsync();
    run.script.write("new", 4000, run.random.prose(3000)).rename_file("new", "dir/old").fsync();
    run.script.unlink("dir/old").make_directory("other").fsync();
    must(run.volume->close());
    run.volume.reset();
  }) == kNoViolation);
}

TEST_CASE("a power cut at any step of local fsyncs and of draining the spool leaves a prefix") {
  Running run;
  CHECK(run.violation_during([&] { spool_then_upload(run.script, run.random); }) == kNoViolation);
}

TEST_CASE("a power cut at any step of an fsync that must wait in the spool leaves a prefix") {
  Running run;
  CHECK(run.violation_during([&] {
    run.setup.set_all_backends(Mode::failing_puts, "data/");
    run.script.make_file("new").write("new", 0, run.random.bytes(5000));
    REQUIRE_FALSE(run.volume->store().committer().sync(Durability::backends, 0s));
    REQUIRE(run.setup.disk().files_under(run.setup.options().state_dir + "/current/spool").size() ==
            1);
    run.setup.set_all_backends(Mode::healthy);
    run.script.fsync();
  }) == kNoViolation);
}

TEST_CASE("a power cut at any step of a snapshot leaves a prefix") {
  Running run([](VolumeOptions& options) {
    options.history.snapshot_after = 1;
    options.fsync = Durability::local;
  });
  REQUIRE(await_snapshot(*run.volume));
  run.setup.options().history = {};
  CHECK(run.violation_during([&] {
    run.script.make_file("new").write("new", 0, run.random.bytes(2000)).fsync();
    run.script.unlink("dir/old").sync();
    REQUIRE(await_snapshot(*run.volume));
  }) == kNoViolation);
}

TEST_CASE("a power cut at any step of recovery leaves a prefix") {
  Running run([](VolumeOptions& options) { options.history.snapshot_after = 1; });
  REQUIRE(await_snapshot(*run.volume));
  run.volume.reset();
  run.setup.options().history = {};
  run.volume = must(run.setup.open());
  run.script.on(*run.volume).make_file("after the snapshot").sync();
  const std::string state_dir = run.setup.options().state_dir;

  SECTION("of a killed mount, with a record on too few backends and a pack in the spool") {
    for (const int backend : {1, 2}) run.setup.backend(backend).set(Mode::failing_puts, "catalog/");
    run.script.make_file("new");
    REQUIRE_FALSE(run.volume->store().committer().sync(Durability::backends, 0s));
    run.script.write("new", 0, run.random.bytes(2000)).sync(Durability::local);
    const SimDisk::Image killed = run.setup.disk().image();
    run.volume.reset();
    run.setup = run.setup.on(killed);
  }
  SECTION("on a new machine") {
    run.volume.reset();
    run.setup.disk().add_device(state_dir);
    run.setup.options().take_over = true;
  }
  SECTION("that sets a damaged catalog aside") {
    run.volume.reset();
    run.setup.disk().plant(state_dir + "/current/catalog.db", "rubbish");
  }
  CHECK(run.violation_during([&] {
    run.volume = must(run.setup.open());
    run.script.on(*run.volume).sync();
  }) == kNoViolation);
}

TEST_CASE("an fsync that the power cut interrupts is not acknowledged unless it is safe") {
  Running ground;
  must(ground.volume->close());
  ground.volume.reset();
  bool interrupted = true;
  for (std::size_t steps = 0; interrupted; ++steps) {
    const SimSetup setup = ground.setup.on(ground.setup.disk().image());
    auto volume = must(setup.open());
    Script script(ground.script.last());
    setup.disk().cut_power_after(steps);
    script.on(*volume).write("dir/old", 100, ground.random.bytes(500));
    interrupted = !script.sync(Durability::backends, 0s).status();
    volume.reset();
    REQUIRE((!interrupted || !setup.disk().has_power()));
    const Cut cut{fmt::format("after {} steps", steps), setup.disk().image(), script.progress()};
    REQUIRE(find_violation(setup, script, {cut}, ground.random) == kNoViolation);
  }
}

TEST_CASE("the power cuts expose a sync that is taken out") {
  Running run;
  const auto [place, of_folders] = GENERATE(table<std::string, bool>({
      {"/spool/", false},
      {"/spool", true},
      {"/catalog.db", false},
      {"/backends/", false},
      {"/backends/", true},
  }));
  CAPTURE(place, of_folders);
  run.setup.disk().ignore_syncs([=](const std::string& path, bool is_folder) {
    return is_folder == of_folders && path.contains(place);
  });
  std::vector<Cut> cuts =
      record_cuts(run.setup, run.script, [&] { spool_then_upload(run.script, run.random); });
  must(run.script.status());
  run.volume.reset();
  // The disk may happen to keep what was not synced, so the end is tried many times.
  cuts.insert(cuts.end(), 50, Cut(cuts.back()));
  std::ranges::shuffle(cuts, run.random.engine());
  const std::string violation = find_violation(run.setup, run.script, cuts, run.random);
  CHECK_THAT(violation, says("a cut "));
}

}  // namespace
}  // namespace strewfs::test
