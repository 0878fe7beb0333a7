// Ways out of a full volume.
#include "backends/gather.h"
#include "base/text.h"
#include "fs/volume/report.h"
#include "tests/support/backup.h"
#include "tests/support/catch.h"
#include "tests/support/flat_files.h"
#include "tests/support/random.h"
#include "tests/support/small_backend.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;

// Three backends of 8 MiB with the code 2+1, and a keeper that works by itself.
struct Small {
  explicit Small(bool reports_space = true, Duration keep_history = 24h)
      : backends(SmallBackend::wrap(setup, 8 * kMiB, reports_space)) {
    setup.options().history.keep_history = keep_history;
    setup.options().keeper = KeeperSettings{.automatic = true, .keep_history = keep_history};
    mount();
  }

  void mount() {
    volume.reset();
    volume = must(setup.open());
    REQUIRE(volume->writable());
  }

  // Returns how many files were written whole.
  int fill(std::size_t size) {
    int count = 0;
    Status saved;
    while ((saved = write_file(*volume, std::to_string(count), random.bytes(size)))) ++count;
    CHECK(errno_of(saved) == ENOSPC);
    if (find_file(*volume, std::to_string(count)))
      must(remove_file(*volume, std::to_string(count)));
    return count;
  }

  void fill_from_outside(std::uint64_t left = 0) {
    for (const auto& backend : backends) backend->fill_from_outside(left);
  }

  // "old" is saved. "stuck" was accepted just before another program took all the room.
  void get_stuck() {
    must(save_file(*volume, "old", random.bytes(6 * kMiB)));
    setup.set_all_backends(FaultyBackend::Mode::down, "data/");
    must(write_file(*volume, "stuck", stuck));
    must(volume->sync(Durability::local));
    fill_from_outside();
    setup.set_all_backends(FaultyBackend::Mode::healthy);
    volume->fleet().check_all(60s);
    REQUIRE(errno_of(volume->sync()) == ENOSPC);
  }

  [[nodiscard]] std::unique_ptr<Volume> recovered() {
    ruins = setup.on(setup.disk().image());
    ruins->options().keeper.reset();
    return must(ruins->recover());
  }

  Random random;
  const std::string stuck = random.bytes(2 * kMiB);
  SimSetup setup;
  std::optional<SimSetup> ruins;
  std::vector<std::shared_ptr<SmallBackend>> backends;
  std::unique_ptr<Volume> volume;
};

TEST_CASE("deleting every fifth file makes room, though no pack is left empty") {
  Small small(true, GENERATE(as<Duration>(), 0h, 24h));
  const int files = small.fill(20 * kKiB);
  must(small.volume->sync());
  const std::string kept = must(read_file(*small.volume, "1"));
  for (int file = 0; file < files; file += 5)
    must(remove_file(*small.volume, std::to_string(file)));
  must(save_file(*small.volume, "new", small.random.bytes(files / 8 * 20 * kKiB)));
  CHECK(must(read_file(*small.recovered(), "1")) == kept);
}

TEST_CASE("data that is stuck ahead of a deletion is named, and there are three ways out") {
  Small small(GENERATE(true, false));
  small.get_stuck();
  must(remove_file(*small.volume, "old"));
  if (GENERATE(false, true)) {
    must(small.volume->sync(Durability::local));
    small.mount();
  }
  CHECK(errno_of(small.volume->sync()) == ENOSPC);
  CHECK(errno_of(write_file(*small.volume, "more", "more")) == ENOSPC);
  const StatusReport report = must(report_status(*small.volume));
  CHECK(report.blocking_files == std::vector<std::string>{"stuck"});
  CHECK_THAT(report.problem, says("reclaim --force"));
  // The deletion is not recorded, so a crash must still find the file whole.
  CHECK(must(read_file(*small.recovered(), "old")).size() == 6 * kMiB);

  bool keeps_stuck = true;
  SECTION("deleting it") {
    must(remove_file(*small.volume, "stuck"));
    keeps_stuck = false;
  }
  SECTION("adding space") {
    for (const auto& backend : small.backends) backend->free_from_outside();
  }
  SECTION("the command") {
    must(small.volume->keeper()->reclaim({.history = true, .record = true}));
  }
  must(small.volume->sync());
  must(save_file(*small.volume, "new", small.random.bytes(kMiB)));
  const auto recovered = small.recovered();
  CHECK(must(list_files(*recovered)).size() == (keeps_stuck ? 2 : 1));
  if (keeps_stuck) CHECK(must(read_file(*recovered, "stuck")) == small.stuck);
}

TEST_CASE("history that is recorded gives way to data that is stuck") {
  Small small(GENERATE(true, false));
  // History goes a pack at a time.
  for (int pack = 0; pack < 6; ++pack) {
    must(save_file(*small.volume, "deleted", small.random.bytes(kMiB)));
    must(remove_file(*small.volume, "deleted"));
  }
  must(small.volume->sync());
  small.setup.set_all_backends(FaultyBackend::Mode::down, "data/");
  must(write_file(*small.volume, "stuck", small.stuck));
  small.fill_from_outside();
  const bool crashes = GENERATE(false, true);
  if (crashes) {
    must(small.volume->sync(Durability::local));
    small.volume.reset();
  }
  small.setup.set_all_backends(FaultyBackend::Mode::healthy);
  if (crashes) small.mount();
  must(small.volume->sync());
  CHECK(must(read_file(*small.recovered(), "stuck")) == small.stuck);
  CHECK(small.backends[0]->used("data/") > 2 * kMiB);
}

TEST_CASE("history goes on giving way after some has gone to refill the reserve") {
  Small small(false);
  for (int pack = 0; pack < 6; ++pack) {
    must(save_file(*small.volume, "deleted", small.random.bytes(kMiB)));
    must(remove_file(*small.volume, "deleted"));
  }
  must(save_file(*small.volume, "last", "last"));
  small.fill_from_outside();
  must(remove_file(*small.volume, "last"));
  must(small.volume->sync());
  must(write_file(*small.volume, "empty", ""));
  small.fill_from_outside();
  CHECK(save_file(*small.volume, "second", small.random.bytes(300 * kKiB)));
}

TEST_CASE("a full volume mounts although its last record is larger than a piece of the reserve") {
  Small small;
  for (int file = 0; file < 800; ++file)
    must(write_file(*small.volume, to_hex(bytes_of(small.random.bytes(64))), ""));
  must(small.volume->sync());
  small.volume.reset();
  small.fill_from_outside();
  small.mount();
  CHECK(must(list_files(*small.volume)).size() == 800);
}

TEST_CASE("backends that were full are chosen before one that is read-only") {
  Small small(false);
  must(save_file(*small.volume, "old", "old"));
  small.fill_from_outside();
  small.backends[2]->set_read_only(true);
  // Each refusal doubles the time for which a backend is shunned.
  for (int round = 0; round < 6; ++round) {
    Gather<void> puts(60s);
    for (Member* member : small.volume->fleet().members()) {
      puts.ask(*member, 0, [](Backend& backend, const std::stop_token& stop) {
        return backend.put("data/0/refused", bytes_of("x"), stop);
      });
    }
    while (const auto reply = puts.next()) REQUIRE_FALSE(reply->result);
  }
  for (const auto& backend : small.backends) backend->free_from_outside();
  const Placer::Choice choice = must(small.volume->store().placer().choose(kKiB, 0, {}));
  CHECK(std::ranges::count(choice.columns, "b2", &Member::name) == 0);
}

TEST_CASE("reclaim --force deletes nothing unless that ends the blockage") {
  Small small;
  must(save_file(*small.volume, "small", small.random.bytes(300 * kKiB)));
  small.get_stuck();
  must(remove_file(*small.volume, "small"));
  CHECK_THAT(error_of(small.volume->keeper()->reclaim({.history = true, .record = true})).message,
             says("free too little"));
  CHECK(must(read_file(*small.recovered(), "small")).size() == 300 * kKiB);
}

TEST_CASE("history of many tiny packs gives way, though freeing each costs more than it gains") {
  Small small;
  for (int turn = 0; turn < 100; ++turn)
    must(save_file(*small.volume, "tiny", small.random.bytes(5 * kKiB)));
  must(save_file(*small.volume, "large", small.random.bytes(8 * kMiB)));
  must(remove_file(*small.volume, "large"));
  CHECK(small.fill(20 * kKiB) * 20 * kKiB > 11 * kMiB);
}

TEST_CASE("a mount that finds no room and no reserve says that, and not that backends are lost") {
  Small small;
  must(small.volume->close());
  small.volume.reset();
  for (const auto& backend : small.backends) {
    for (const Listed& piece : must(backend->list("reserve", {})))
      must(backend->remove("reserve/" + piece.name, {}));
  }
  small.fill_from_outside();
  CHECK_THAT(must(small.setup.open())->replication().handicap, says("Free 100 KiB"));
}

TEST_CASE("no record ever names a pack that was dropped") {
  Small small;
  small.get_stuck();
  const std::uint64_t before = small.volume->head().sequence();
  for (int step = 0; step < 3; ++step) {
    must(small.volume->attributes().update(must(find_file(*small.volume, "stuck")),
                                           {.size = (2 - step) * 700 * kKiB}));
    must(small.volume->sync(Durability::local));
  }
  must(small.volume->sync());
  CHECK(small.setup.disk().files_under(small.setup.options().state_dir + "/current/spool").empty());
  for (std::uint64_t record = before + 1; record <= small.volume->head().sequence(); ++record) {
    const auto past = must(small.setup.open_at(record));
    CHECK(must(read_file(*past, "stuck")).empty());
  }
}

TEST_CASE("records cannot take the room that deleting needs") {
  Small small;
  must(save_file(*small.volume, "note", "x"));
  const int files = small.fill(kMiB);
  must(small.volume->sync());
  if (GENERATE(false, true)) small.fill_from_outside();

  const InodeId note = must(find_file(*small.volume, "note"));
  for (int touches = 0; touches < 400; ++touches) {
    const Result<Inode> touched =
        small.volume->attributes().update(note, {.mtime = Timestamp::now()});
    if (errno_of(touched) == ENOSPC) break;
    must(touched);
    must(small.volume->sync());
  }
  if (GENERATE(false, true)) small.mount();
  for (int file = 0; file < files; ++file) must(remove_file(*small.volume, std::to_string(file)));
  must(small.volume->sync());
  must(save_file(*small.volume, "new", small.random.bytes(4 * kMiB)));
  CHECK(eventually([&] { return small.backends[0]->used("reserve/") == 320 * kKiB; }));
}

TEST_CASE("a log that has filled the backends is trimmed for a write") {
  Small small;
  small.fill_from_outside(2 * kMiB);
  for (int touches = 0; touches < 600; ++touches) {
    must(small.volume->attributes().update(kRootInode, {.mtime = Timestamp::now()}));
    must(small.volume->sync());
  }
  CHECK(small.volume->head().header.floor > 0);
  must(save_file(*small.volume, "new", small.random.bytes(kMiB)));
  CHECK(must(read_file(*small.recovered(), "new")).size() == kMiB);
}

TEST_CASE("a snapshot that does not fit leaves nothing behind") {
  Small small(GENERATE(true, false));
  // More than one part, of which only the first fits.
  for (int file = 0; file < 160; ++file) {
    must(write_file(*small.volume, std::to_string(file), ""));
    const Xattr xattr{must(find_file(*small.volume, std::to_string(file))), "user.x",
                      small.random.bytes(8 * kKiB) + std::string(54 * kKiB, 'x')};
    must(small.volume->attributes().set_xattr(xattr, Attributes::SetXattr::either, {}));
  }
  must(small.volume->sync());
  small.fill_from_outside(1150 * kKiB);
  const std::size_t puts = small.setup.count(FaultyBackend::Call::put, "catalog/parts");

  replica::Writer& log = *small.volume->replication().log();
  log.request_snapshot();
  REQUIRE(eventually([&] { return log.archive_state().failure.has_value(); }));
  CHECK(log.archive_state().failure->fault == Fault::no_space);
  CHECK(small.setup.count(FaultyBackend::Call::put, "catalog/parts") > puts);
  for (const auto& backend : small.backends) CHECK(backend->used("catalog/parts") == 0);
}

TEST_CASE("the parts that an earlier mount left of a snapshot are deleted") {
  Small small;
  small.volume->replication().log()->request_snapshot();
  REQUIRE(await_snapshot(*small.volume));
  const Files whole = copy_of(small.setup.disk(), small.setup.path(0, "catalog/parts"));
  small.setup.disk().plant(small.setup.path(0, "catalog/parts/2-9-77/0"), "part");
  small.mount();
  must(small.volume->keeper()->run(Keeper::Job::heal));
  CHECK(copy_of(small.setup.disk(), small.setup.path(0, "catalog/parts")) == whole);
}

TEST_CASE("a backend that is read-only keeps no other from being freed") {
  Small small(true, 0h);
  must(save_file(*small.volume, "old", small.random.bytes(4 * kMiB)));
  const std::size_t stuck = GENERATE(0, 1, 2);
  small.backends[stuck]->set_read_only(true);
  must(remove_file(*small.volume, "old"));
  CHECK_THAT(error_of(small.volume->keeper()->run(Keeper::Job::heal)).message, says("Read-only"));
  for (std::size_t backend = 0; backend < 3; ++backend)
    CHECK((small.backends[backend]->used("data/") == 0) == (backend != stuck));
}

TEST_CASE("backends that report no free space show as unknown, and are not hammered once full") {
  Small small(false);
  CHECK_FALSE(must(report_space(*small.volume)).is_free_known());
  small.get_stuck();
  CHECK(must(report_space(*small.volume)).free_bytes == 0);
  const std::uint64_t refusals = small.backends[0]->refusals();
  int writes = 0;
  for (const Instant end = SteadyClock::now() + 2s; SteadyClock::now() < end; ++writes)
    REQUIRE(errno_of(write_file(*small.volume, "stuck", "x")) == ENOSPC);
  CHECK(small.backends[0]->refusals() - refusals <= 3);
}

TEST_CASE("status names min_storage_time, and reclaim --early sets it aside") {
  Small small;
  KeeperSettings settings = small.volume->keeper()->settings();
  for (const char* name : {"b0", "b1", "b2"}) settings.backends[name].min_storage_time = 24h * 90;
  small.volume->keeper()->reconfigure(settings);
  const int files = small.fill(kMiB);
  must(small.volume->sync());
  const std::uint64_t record = small.volume->head().sequence();
  for (int file = 0; file < files; ++file) must(remove_file(*small.volume, std::to_string(file)));
  CHECK(errno_of(write_file(*small.volume, "new", small.random.bytes(4 * kMiB))) == ENOSPC);

  const std::vector<HeldSpace> held = must(report_status(*small.volume)).held_space;
  CHECK(std::ranges::count(held, "min_storage_time", &HeldSpace::reason) == 3);
  // Giving up the history would have freed nothing.
  CHECK(must(read_file(*must(small.setup.open_at(record)), "0")).size() == kMiB);

  must(small.volume->keeper()->reclaim({.history = true, .min_storage_time = true}));
  must(save_file(*small.volume, "new", small.random.bytes(4 * kMiB)));
}

}  // namespace
}  // namespace strewfs::test
