#include <future>

#include "catalog/replica/curator.h"
#include "fs/volume/check.h"
#include "fs/volume/report.h"
#include "tests/support/catch.h"
#include "tests/support/power_cuts.h"
#include "tests/support/test_volume.h"

// A crash or a backend's error at every step of repair, re-encoding, compaction and collection.
namespace strewfs::test {
namespace {

using namespace std::chrono_literals;

enum class Work : std::uint8_t { repair, re_encode, compact, collect };

std::uint64_t fragment_bytes(const SimSetup& setup) {
  std::uint64_t bytes = 0;
  for (const int backend : setup.backends()) {
    for (const auto& [path, contents] : setup.disk().files_under(setup.path(backend, "data"))) {
      bytes += contents.size();
    }
  }
  return bytes;
}

// A closed volume that gives a heal one kind of work.
struct Scene {
  explicit Scene(Work work) {
    setup.options().keeper = KeeperSettings{.keep_history = 0s};
    const auto volume = must(setup.open());
    script.on(*volume).make_file("a").write("a", 0, random.bytes(40'000));
    script.make_file("b").write("b", 0, random.prose(9000)).sync();
    if (work == Work::compact) script.truncate("a", 5000);
    if (work == Work::collect) script.make_file("c").write("c", 0, "doomed").sync().unlink("c");
    must(script.sync().status());
    must(volume->close());
    if (work == Work::repair) {
      setup.disk().erase(setup.disk().files_under(setup.path(1, "data")).begin()->first);
    }
    if (work == Work::re_encode) setup.configure({0, 1, 2, 3, 4}, 2);
  }

  Random random;
  SimSetup setup{3, 1};
  Script script;
};

// After a heal every file reads, every fragment is good, and nothing else is stored.
// A power cut may lose the note that an upload was this machine's, which then counts as unknown.
void require_heals(const SimSetup& setup, Volume& volume, const Script& script,
                   bool after_power_cut = false) {
  REQUIRE(must(read_tree(volume)) == script.last());
  must(volume.keeper()->run(Keeper::Job::heal));
  REQUIRE(must(read_tree(volume)) == script.last());
  const CheckReport report = must(check_volume(volume, true, [](std::uint64_t, std::uint64_t) {}));
  for (const CheckReport::Backend& backend : report.backends) REQUIRE(backend.bad_fragments == 0);
  const Usage usage = must(volume.catalog().usage());
  std::uint64_t named = 0;
  for (const auto& [backend, bytes] : usage.stored_bytes()) named += bytes;
  if (after_power_cut && fragment_bytes(setup) != named) {
    std::uint64_t reported = 0;
    for (const HeldSpace& held : must(report_status(volume)).held_space)
      reported += held.reason == "unknown_objects" ? held.bytes.value_or(0) : 0;
    REQUIRE(fragment_bytes(setup) == named + reported);
    must(volume.keeper()->reclaim({.unknown_objects = true}));
  }
  REQUIRE(fragment_bytes(setup) == named);
  REQUIRE(usage.dead_bytes() == 0);
  for (const PlacementUsage& placement : usage.placements) {
    REQUIRE(placement.code.parity() >= setup.options().store.policy.target.survive);
  }
}

TEST_CASE("a power cut at any step of upkeep loses nothing, and once healed leaks nothing") {
  const Work work = GENERATE(Work::repair, Work::re_encode, Work::compact, Work::collect);
  Scene scene(work);
  auto volume = must(scene.setup.open());
  const std::vector<Cut> cuts = record_cuts(
      scene.setup, scene.script, [&] { must(volume->keeper()->run(Keeper::Job::heal)); });
  require_heals(scene.setup, *volume, scene.script);
  volume.reset();
  REQUIRE(cuts.size() > 20);

  // The old layout holds until the heal is through.
  const auto losses = [&](const Cut& cut) {
    return (work == Work::repair ? 0 : 1) +
           (&cut == &cuts.back() && (work == Work::repair || work == Work::re_encode) ? 1 : 0);
  };
  SimSetup idle = scene.setup;
  idle.options().keeper.reset();
  CHECK(find_violation(idle, scene.script, cuts, scene.random, {losses}) == kNoViolation);

  for (const Cut& cut : cuts) {
    if (!cut.backends_changed) continue;
    INFO("a cut " << cut.when);
    const SimSetup after = scene.setup.on(cut.image);
    after.disk().reboot(scene.random);
    require_heals(after, *must(after.open()), scene.script, true);
  }
}

TEST_CASE("a backend's error at any call of upkeep loses nothing, and once healed leaks nothing") {
  const Scene scene(GENERATE(Work::repair, Work::re_encode, Work::compact, Work::collect));
  const auto mode = GENERATE(FaultyBackend::Mode::down, FaultyBackend::Mode::failing_puts);
  for (std::size_t calls = 0;; ++calls) {
    INFO("after " << calls << " calls");
    const SimSetup setup = scene.setup.on(scene.setup.disk().image());
    const auto volume = must(setup.open());
    FaultyBackend& backend = setup.backend(1);
    backend.set_after(calls, mode);
    std::ignore = volume->keeper()->run(Keeper::Job::heal);
    const bool reached = !backend.is_counting_down();
    backend.set(FaultyBackend::Mode::healthy);
    REQUIRE(must(read_tree(*volume)) == scene.script.last());
    must(volume->close());
    require_heals(setup, *must(setup.open()), scene.script);
    if (!reached) break;
    REQUIRE(calls < 500);
  }
}

TEST_CASE("history is trimmed to the snapshot that keep_history needs, and recovery starts there") {
  SimSetup setup;
  setup.options().history = {.keep_history = 0s, .snapshot_after = 0};
  setup.options().keeper = KeeperSettings{.keep_history = GENERATE(0s, 3600s)};
  const bool trims = setup.options().keeper->keep_history == 0s;
  const auto objects = [&] { return setup.disk().files_under(setup.path(0, "catalog")).size(); };
  Script script;
  auto volume = must(setup.open());
  script.on(*volume);
  for (int round = 0; round < 5; ++round) {
    must(script.make_file(fmt::format("file{}", round)).sync().status());
    REQUIRE(await_snapshot(*volume));
  }
  const std::size_t before = objects();
  const std::vector<Cut> cuts =
      record_cuts(setup, script, [&] { must(volume->keeper()->run(Keeper::Job::heal)); });
  const std::uint64_t floor = volume->head().header.floor;
  CHECK((objects() < before) == trims);
  CHECK((floor > 0) == trims);
  const CheckReport report =
      must(check_volume(*volume, false, [](std::uint64_t, std::uint64_t) {}));
  CHECK(report.health != Health::unreadable);
  volume.reset();

  setup.options().keeper.reset();
  Random random;
  CHECK(find_violation(setup, script, cuts, random) == kNoViolation);
  CHECK(setup.open_at(std::uint64_t{2}).has_value() != trims);
  if (trims) CHECK(must(read_tree(*must(setup.open_at(floor)))) == script.last());
}

TEST_CASE("a power cut while a lost replica is replaced under the mount loses no record") {
  SimSetup setup(4, 1);
  setup.options().keeper = KeeperSettings{};
  Script script;
  auto volume = must(setup.open());
  must(script.on(*volume).make_file("before").sync().status());
  const BackendId lost = volume->fleet().members().front()->id();
  REQUIRE(volume->head().header.membership.ids().contains(lost));
  setup.disk().add_device(setup.folder(0));
  const std::vector<Cut> cuts = record_cuts(setup, script, [&] {
    must(volume->keeper()->run(Keeper::Job::heal));
    must(script.make_file("after").sync().status());
  });
  CHECK(volume->head().header.membership.replicas.size() == 3);
  CHECK_FALSE(volume->head().header.membership.ids().contains(lost));
  volume.reset();

  setup.options().keeper.reset();
  setup.configure({1, 2, 3}, 1);
  Random random;
  const auto losses = [](const Cut& cut) { return cut.progress.begun == 2 ? 1 : 0; };
  CHECK(find_violation(setup, script, cuts, random, {losses}) == kNoViolation);
}

TEST_CASE("the keeper begins no pack while a batch is being frozen") {
  TestVolume volume;
  const InodeId file = volume.make_file("file");
  Contents& contents = volume->store().contents();
  const PackId next = volume->catalog().next_id(IdSeries::packs);
  std::future<std::vector<Extent>> copy;
  must(contents.quiesce([&] {
    copy = std::async([&] { return contents.append(file, 0, bytes_of("copy"), 0); });
    CHECK(copy.wait_for(100ms) == std::future_status::timeout);
  }));
  CHECK(copy.get().at(0).pack == next);
}

TEST_CASE("a fragment on which its server keeps failing is rebuilt, and the backend stays online") {
  TestVolume volume;
  volume.options().keeper = KeeperSettings{};
  volume.crash_and_reopen();
  const InodeId file = volume.make_file_of("file", Random().bytes(100'000));
  must(volume->sync());
  const Pack pack = volume.packs_of(file).at(0);
  for (std::size_t backend = 0; backend < pack.fragments.size(); ++backend) {
    volume.backend(backend).set(FaultyBackend::Mode::erring, pack.object(0));
  }
  must(volume->keeper()->run(Keeper::Job::scrub));
  CHECK(volume->keeper()->report().damaged_fragments == 1);
  CHECK(volume.packs_of(file).at(0).fragments[0].id != pack.fragments[0].id);
  CHECK(volume->fleet().online().size() == pack.fragments.size());
}

TEST_CASE("an outage that hides most of the free space costs no history") {
  TestVolume volume(TestVolume::Unmade{}, "rs:2+1", 0);
  volume.options().keeper = KeeperSettings{};
  volume.options().store.policy.target.code.reset();
  for (MemberSetup& backend : volume.options().backends) backend.capacity = 8 * kMiB;
  must(volume.create());
  must(volume.open());
  const InodeId file = volume.make_file_of("file", Random().bytes(13 * kMiB));
  must(volume->sync());
  std::ignore = must(volume->attributes().update(file, {.size = 0}));
  must(volume->sync());
  volume.backend(0).set(FaultyBackend::Mode::down);
  REQUIRE(volume->store().placer().writable(true) < 13 * kMiB / 10);
  must(volume->keeper()->run(Keeper::Job::drain));
  CHECK(must(volume->catalog().usage()).dead_bytes() == 13 * kMiB);
}

TEST_CASE("a snapshot that one backend showed and then hid does not replace the others") {
  SimSetup setup;
  setup.options().history = {.keep_history = 0s, .snapshot_after = 0};
  auto volume = must(setup.open());
  Script script;
  for (const char* name : {"a", "b"}) {
    must(script.on(*volume).make_file(name).sync().status());
    REQUIRE(await_snapshot(*volume));
  }
  must(volume->close());
  const std::uint64_t newest = volume->replication().shipper->archive_state().snapshot.value_or(0);
  setup.options().history.snapshot_after = kGiB;
  volume.reset();
  volume = must(setup.open());
  REQUIRE(eventually(
      [&] { return volume->replication().shipper->archive_state().snapshot == newest; }));
  for (const int backend : {1, 2}) {
    for (const auto& [path, bytes] :
         setup.disk().files_under(setup.path(backend, replica::kSnapshotsFolder))) {
      if (path.contains(fmt::format("/{:x}-", newest))) setup.disk().erase(path);
    }
  }
  setup.backend(0).set_after(2, FaultyBackend::Mode::down);  // The listing, and the manifest.
  replica::Curator curator(*volume->replication().shipper, volume->fleet(), setup.options().key,
                           {});
  CHECK_FALSE(curator.trim(Timestamp::now()));
  CHECK(volume->head().header.floor == 0);
}

TEST_CASE("the uploads of a machine that was taken over are spared, and strangers always") {
  SimSetup setup;
  setup.options().keeper = KeeperSettings{.keep_history = 0s};
  const auto first = must(setup.open());
  const std::uint64_t epoch = first->replication().shipper->epoch();
  const auto plant = [&](std::uint64_t of) {
    const Pack pack{.id = 77, .fragments = {{.epoch = of, .id = random_id()}}};
    setup.disk().plant(setup.path(0, pack.object(0)), "x");
    return pack;
  };
  Pack own = plant(epoch);
  own.fragments[0].backend = first->fleet().members()[0]->id();
  plant(epoch + 9);
  setup.disk().plant(setup.path(0, "data/0/notes.txt"), "x");

  SECTION("by the machine itself") {
    first->store().journal().begin(own, 0);
    must(first->keeper()->run(Keeper::Job::heal));
    CHECK(fragment_bytes(setup) == 2);
  }
  SECTION("by another") {
    first->store().journal().begin(own, 0);
    SimSetup other = setup.another_machine("other");
    other.options().take_over = true;
    if (const bool fails_once = GENERATE(false, true); fails_once) {
      other.set_all_backends(FaultyBackend::Mode::failing_puts, replica::kLogFolder);
      REQUIRE_FALSE(must(other.open())->writable());
      other.set_all_backends(FaultyBackend::Mode::healthy);
    }
    must(must(other.open())->keeper()->run(Keeper::Job::heal));
    CHECK_FALSE(first->keeper()->run(Keeper::Job::heal));
    CHECK(fragment_bytes(setup) == 3);
  }
  SECTION("by a catalog that is ahead of the backends") {
    must(Script().on(*first).make_file("file").sync().status());
    must(first->close());
    for (const int backend : setup.backends())
      setup.disk().erase(setup.path(backend, replica::record_name(first->head().position())));
    must(must(setup.open())->keeper()->run(Keeper::Job::heal));
    CHECK(fragment_bytes(setup) == 3);
  }
}

TEST_CASE("the uploads of a machine that began to write during the take-over are spared") {
  SimSetup setup;
  setup.options().keeper = KeeperSettings{.keep_history = 0s};
  SimSetup other = setup.another_machine("other");
  other.options().take_over = true;
  const std::uint64_t epoch = [&] {
    const auto earlier = must(setup.open());
    const std::uint64_t its_own = earlier->replication().shipper->epoch();
    must(earlier->close());
    return its_own + 1;
  }();
  const auto open_until = [](const SimSetup& machine, const char* folder, std::uint64_t number) {
    const std::string prefix = fmt::format("{}/{:x}-", folder, number);
    machine.set_all_backends(FaultyBackend::Mode::hung, prefix);
    auto opening = std::async(std::launch::async, [&machine] { return machine.open(); });
    CHECK(eventually([&] { return machine.backend(0).waiting(prefix) > 0; }));
    return opening;
  };
  auto writing = open_until(setup, replica::kLogFolder, epoch);
  auto taking_over = open_until(other, replica::kClaimsFolder, epoch + 1);

  setup.set_all_backends(FaultyBackend::Mode::healthy);
  const auto first = writing.get();
  CHECK((first && (*first)->sync()));
  const Pack pack{.id = 77, .fragments = {{.epoch = epoch, .id = random_id()}}};
  setup.disk().plant(setup.path(0, pack.object(0)), "x");
  other.set_all_backends(FaultyBackend::Mode::healthy);
  must(must(taking_over.get())->keeper()->run(Keeper::Job::heal));
  CHECK(fragment_bytes(setup) == 1);
}

}  // namespace
}  // namespace strewfs::test
