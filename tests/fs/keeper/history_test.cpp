// When deleted data goes, and when it must not.
#include "fs/keeper/expiry_clock.h"
#include "fs/volume/report.h"
#include "tests/support/calendar.h"
#include "tests/support/catch.h"
#include "tests/support/flat_files.h"
#include "tests/support/random.h"
#include "tests/support/small_backend.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;

constexpr std::chrono::days kYear{365};

struct Kept {
  explicit Kept(Duration keep_history = 24h) : backends(SmallBackend::wrap(setup, 8 * kMiB, true)) {
    setup.options().keeper = KeeperSettings{.automatic = true};
    mount(keep_history);
  }

  void mount(Duration keep_history) {
    if (volume) must(volume->close());
    volume.reset();
    setup.options().history.keep_history = setup.options().keeper->keep_history = keep_history;
    volume = must(setup.open());
  }

  void save(const std::string& name, std::size_t size) {
    must(save_file(*volume, name, random.bytes(size)));
    record = volume->head().sequence();
  }

  void remove(const std::string& name) {
    must(remove_file(*volume, name));
    must(volume->sync());
  }

  // Whether the file reads as it was at the last `save`.
  [[nodiscard]] bool has_past(const std::string& name) const {
    const auto past = setup.open_at(record);
    return past && read_file(**past, name);
  }

  void heal() const { must(volume->keeper()->run(Keeper::Job::heal)); }
  [[nodiscard]] std::uint64_t dead_bytes() const { return must(report_space(*volume)).dead_bytes; }

  Calendar calendar;
  Random random;
  SimSetup setup;
  std::vector<std::shared_ptr<SmallBackend>> backends;
  std::unique_ptr<Volume> volume;
  std::uint64_t record = 0;
};

TEST_CASE("the keeper's own copies cost no history") {
  Kept kept;
  constexpr int kFiles = 400;
  for (int file = 0; file < kFiles; ++file)
    must(write_file(*kept.volume, std::to_string(file), kept.random.bytes(28 * kKiB)));
  kept.save("last", 1);
  for (int file = 0; file < kFiles; ++file) {
    if (file % 5 < 2) must(remove_file(*kept.volume, std::to_string(file)));
  }
  const std::uint64_t free = must(report_space(*kept.volume)).free_bytes;
  kept.heal();
  CHECK(must(report_space(*kept.volume)).free_bytes > free * 9 / 10);
  const auto past = must(kept.setup.open_at(kept.record));
  for (int file = 0; file < kFiles; ++file) must(read_file(*past, std::to_string(file)));
}

TEST_CASE("a write takes only as much history as it needs, and the oldest") {
  Kept kept;
  const std::vector<std::string> names{"first", "second", "third", "fourth"};
  for (const std::string& name : names) kept.save(name, 3 * kMiB);
  // Against the order of their packs. Times of death have whole seconds.
  std::chrono::seconds offset{};
  for (const std::string& name : names | std::views::reverse) {
    kept.remove(name);
    kept.calendar.set_offset(offset += 2s);
  }
  kept.heal();
  CHECK(kept.has_past("fourth"));

  const std::uint64_t free = must(report_space(*kept.volume)).free_bytes;
  must(save_file(*kept.volume, "new", kept.random.bytes(free + (2 * kMiB))));
  CHECK_FALSE(kept.has_past("fourth"));
  CHECK(kept.has_past("third"));
  CHECK(kept.has_past("first"));
}

TEST_CASE("no history goes for a write that would fail even so") {
  Kept kept;
  kept.save("live", 8 * kMiB);
  kept.save("deleted", 300 * kKiB);
  kept.remove("deleted");
  SECTION("as it is too large") {
    const Inode file = must(kept.volume->attributes().get(must(find_file(*kept.volume, "live"))));
    CHECK(errno_of(kept.volume->files().allocate(file, 0, 0, 100 * kMiB)) == ENOSPC);
  }
  SECTION("as another program holds the room") {
    for (const auto& backend : kept.backends) backend->fill_from_outside(100 * kKiB);
    kept.volume->fleet().check_all(60s);
    std::this_thread::sleep_for(20ms);  // The placer keeps its figure for 10 ms.
    CHECK(errno_of(write_file(*kept.volume, "new", "new")) == ENOSPC);
  }
  CHECK(kept.has_past("deleted"));
}

TEST_CASE("a jump of the calendar expires nothing") {
  Kept kept(1h);
  kept.save("early", 100 * kKiB);
  kept.remove("early");
  kept.volume->replication().log()->request_snapshot();
  REQUIRE(await_snapshot(*kept.volume));
  kept.calendar.set_offset(kYear);
  if (GENERATE(false, true)) kept.mount(1h);
  kept.heal();
  // The wait goes on across mounts.
  kept.mount(1h);
  kept.heal();
  CHECK(kept.has_past("early"));
  CHECK_THAT(must(report_status(*kept.volume)).held_space.at(0).message, says("clock has jumped"));
}

TEST_CASE("a crash under a wrong date does not make that date believed") {
  Kept kept(1h);
  kept.save("early", 100 * kKiB);
  kept.remove("early");
  must(kept.volume->close());
  kept.volume.reset();
  kept.setup.disk().erase(kept.setup.options().state_dir + "/current/clock");  // As after 0.1.
  kept.calendar.set_offset(kYear);
  must(kept.setup.open());
  kept.mount(1h);
  kept.heal();
  CHECK(kept.has_past("early"));
}

TEST_CASE("what is deleted under a wrong date goes after keep_history of mounted time") {
  Kept kept(1h);
  kept.calendar.set_offset(GENERATE(kYear, -kYear));
  kept.save("file", 100 * kKiB);
  kept.remove("file");
  kept.calendar.set_offset({});
  kept.mount(1h);
  kept.heal();
  CHECK(kept.dead_bytes() > 0);
  kept.mount(1s);
  CHECK(eventually([&] {
    kept.heal();
    return kept.backends[0]->used("data/") == 0;
  }));
}

TEST_CASE("a machine that sleeps often still expires what is from before its earlier sleeps") {
  Calendar calendar;
  SimDisk disk;
  ExpiryClock clock(disk, "/clock", Timestamp::now());
  const std::int64_t start = Timestamp::now().seconds;
  CHECK(clock.cutoff(1h) >= start - 3602);

  calendar.set_offset(10min);
  CHECK(clock.cutoff(1h) >= start - 3602);  // A short gap is believed.
  CHECK(clock.cutoff(1s) == INT64_MIN);
  REQUIRE(eventually([&] { return clock.delay_for(1s) == 0s; }));

  calendar.set_offset(20min);
  must(clock.save());
  ExpiryClock next(disk, "/clock", {});
  CHECK(next.cutoff(1s) >= start + 600);
  CHECK(next.cutoff(1s) < start + 1100);

  // Setting it back makes new dates look old.
  calendar.set_offset({});
  CHECK(next.cutoff(1s) == INT64_MIN);
}

}  // namespace
}  // namespace strewfs::test
