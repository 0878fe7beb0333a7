// Backends, or a running machine, that have gone back in time.
#include "catalog/replica/appender.h"
#include "fs/keeper/orphans.h"
#include "fs/volume/report.h"
#include "tests/support/backup.h"
#include "tests/support/calendar.h"
#include "tests/support/catch.h"
#include "tests/support/flat_files.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;

void swap_in(const SimSetup& setup, const Backup& backup, const std::vector<int>& backends) {
  setup.set_all_backends(FaultyBackend::Mode::hung);
  std::this_thread::sleep_for(100ms);  // For the calls that are under way.
  backup.restore_backends(setup, backends);
  setup.set_all_backends(FaultyBackend::Mode::healthy);
}

void await_all_replicas(const SimSetup& setup, Volume& volume) {
  const std::string record = replica::record_name(volume.head().position());
  REQUIRE(eventually([&] {
    must(volume.sync());
    return std::ranges::all_of(volume.fleet().members(), [&](const Member* member) {
      return member->vetting().witness().value_or(Vetting::Witness{}).object == record &&
             setup.disk().read_file(member->setup().location + "/" + record, 0, 1);
    });
  }));
}

Result<std::string> from_backends(const SimSetup& setup, const std::string& name) {
  return read_file(*TRY(setup.on(setup.disk().image()).recover()), name);
}

// A mount that has saved "old", was backed up, and has then saved three more files.
struct Mounted {
  Mounted() {
    for (const char* name : {"1", "2", "3"}) {
      must(save_file(*volume, name, name));
      records.push_back(replica::record_name(volume->head().position()));
    }
    await_all_replicas(setup, *volume);
  }

  Backup back_up() {
    must(save_file(*volume, "old", "old"));
    await_all_replicas(setup, *volume);
    return Backup(setup);
  }

  void lose_records() {
    for (const int backend : setup.backends()) {
      for (const std::string& record : records) setup.disk().erase(setup.path(backend, record));
    }
  }

  SimSetup setup;
  std::unique_ptr<Volume> volume = must(setup.open());
  Backup backup = back_up();
  std::vector<std::string> records;
};

TEST_CASE("a writer whose backends are rolled back stops, and leaves no gap") {
  Mounted mounted;
  swap_in(mounted.setup, mounted.backup, mounted.setup.backends());
  if (GENERATE(false, true)) must(write_file(*mounted.volume, "new", "new"));
  // The keeper may well be the first to find the fragments missing.
  if (GENERATE(false, true)) {
    Inventory inventory(must(mounted.volume->catalog().connect()));
    const std::vector<Pack> packs = must(inventory.packs(0, 100));
    must(mounted.volume->catalog().mutate([&](Transaction& transaction) -> Status {
      for (const Pack& pack : packs) {
        for (const Fragment& lost : pack.fragments) TRY(note_damage(transaction, pack.id, lost.id));
      }
      return {};
    }));
  }
  CHECK_THAT(error_of(mounted.volume->sync()).message, says("have gone back from record"));
  CHECK_FALSE(mounted.volume->writable());
  CHECK(must(from_backends(mounted.setup, "old")) == "old");

  mounted.volume.reset();
  CHECK_THAT(error_of(mounted.setup.open()).message, says("they lack data of files"));
}

TEST_CASE("a writer whose backends lose only records mends the log before it acknowledges") {
  Mounted mounted;
  mounted.lose_records();
  if (GENERATE(false, true)) must(write_file(*mounted.volume, "new", "new"));
  must(mounted.volume->sync());
  CHECK(must(from_backends(mounted.setup, "3")) == "3");
}

TEST_CASE("a writer catches up the backends that are rolled back beside one that is not") {
  Mounted mounted;
  swap_in(mounted.setup, mounted.backup, {0, 1});
  must(save_file(*mounted.volume, "new", "new"));
  mounted.setup.disk().erase(mounted.setup.folder(2));
  CHECK(must(list_files(*must(mounted.setup.on(mounted.setup.disk().image()).recover()))).size() ==
        5);
}

TEST_CASE("the last mount's data shows that the backends are the same storage") {
  SimSetup setup;
  must(must(setup.open())->close());
  const Backup before(setup);
  auto volume = must(setup.open());
  must(save_file(*volume, "new", "new"));
  must(volume->close());
  volume.reset();
  const Backup after(setup);
  before.restore_backends(setup, setup.backends());
  for (auto [backend, files] : after.backends) {
    std::erase_if(files, [](const auto& file) { return !file.first.starts_with("/data/"); });
    copy_over(setup.disk(), setup.folder(backend), files);
  }
  must(must(setup.open())->close());
  CHECK(must(from_backends(setup, "new")) == "new");
}

TEST_CASE("a mount overrules the backends only with evidence") {
  Mounted mounted;
  must(mounted.volume->catalog().save_acknowledged());
  mounted.volume.reset();
  mounted.lose_records();
  SimSetup& setup = mounted.setup;

  SECTION("which it has if only records are lost") {
    must(must(setup.open())->close());
    CHECK(must(from_backends(setup, "3")) == "3");
  }
  SECTION("not if they are somewhere else") {
    setup.options().backends[1].location += "-copy";
    CHECK_THAT(error_of(setup.open()).message, says("\"b1\" is not where it was"));
  }
  SECTION("not if the data is gone too") {
    mounted.backup.restore_backends(setup, setup.backends());
    CHECK_THAT(error_of(setup.open()).message, says("they lack data of files"));
    CHECK(Backup(setup).backends == mounted.backup.backends);
  }
}

TEST_CASE("a crash right after a sync does not hide that the backends were rolled back") {
  SimSetup setup;
  auto volume = must(setup.open());
  must(save_file(*volume, "file", "old"));
  await_all_replicas(setup, *volume);
  const Backup backup(setup);
  // To the next mount, this commit looks just like one whose record was stored a moment ago.
  setup.set_all_backends(FaultyBackend::Mode::down, replica::kLogFolder);
  must(write_file(*volume, "file", "new"));
  CHECK_FALSE(volume->store().committer().sync(Durability::backends, 0s));
  REQUIRE(eventually([&] { return volume->store().staging().settled(UINT64_MAX - 1); }));
  volume.reset();
  setup.set_all_backends(FaultyBackend::Mode::healthy);
  backup.restore_backends(setup, setup.backends());
  CHECK_THAT(error_of(setup.open()).message, says("they lack data of files"));
}

TEST_CASE("a machine that is reverted overwrites no record, and acknowledges nothing") {
  Mounted mounted;
  const SimSetup& setup = mounted.setup;
  // What the same process went on to store, before it was reverted.
  Fleet fleet(setup.options().backends, setup.options().key, 60s);
  const Head head = must(survey_for_reading(fleet, setup.options().key)).head;
  replica::Appender future(fleet, setup.options().key, head.position().epoch, head);
  for (int record = 0; record < 3; ++record) {
    future.prepare(Shipment{});
    must(future.store(false, {}));
    future.collect(Instant::max());
  }
  const auto log = [&] { return copy_of(setup.disk(), setup.path(0, "catalog")); };
  const Files before = log();

  if (GENERATE(false, true)) must(write_file(*mounted.volume, "after", "after"));
  CHECK_THAT(error_of(mounted.volume->sync()).message, says("has gone back in time"));
  CHECK(log() == before);
  mounted.volume.reset();
  CHECK(must(read_file(*must(setup.open()), "3")) == "3");
}

TEST_CASE("reform --keep record:N leads out of a gap in the log") {
  Mounted mounted;
  const std::uint64_t last_good = mounted.volume->head().sequence() - 3;
  must(mounted.volume->close());
  mounted.volume.reset();
  SimSetup setup = mounted.setup.another_machine("new");
  for (const int backend : setup.backends())
    setup.disk().erase(setup.path(backend, mounted.records[0]));
  CHECK_THAT(error_of(setup.open()).message, says(fmt::format("--keep record:{}", last_good)));

  setup.options().reform = Reform{.keep = KeepRecord{last_good - 1}};
  CHECK_THAT(error_of(setup.open()).message, says("no gap after"));
  setup.options().reform = Reform{.keep = KeepRecord{last_good}};
  must(must(setup.open())->close());
  setup.options().reform.reset();
  must(save_file(*must(setup.open()), "new", "new"));
  CHECK(must(from_backends(setup, "old")) == "old");
  CHECK(must(from_backends(setup, "new")) == "new");
}

TEST_CASE("a backend that has moved is not whole until its listing is compared") {
  Mounted mounted;
  must(mounted.volume->close());
  mounted.volume.reset();
  SimSetup& setup = mounted.setup;
  restore(setup.disk(), setup.folder(5), mounted.backup.backends.at(2));
  setup.configure({0, 1, 5}, 1);
  setup.options().backends[2].name = "b2";
  must(must(setup.open())->close());

  // That outlasts the mount which noticed it.
  setup.options().keeper = KeeperSettings{};
  const auto volume = must(setup.open());
  const StatusReport doubted = must(report_status(*volume));
  CHECK(doubted.health == Health::degraded);
  CHECK_FALSE(doubted.backends[2].verified);

  must(volume->keeper()->run(Keeper::Job::heal));
  CHECK(must(report_status(*volume)).health == Health::ok);
  setup.disk().erase(setup.folder(0));
  CHECK(must(from_backends(setup, "3")) == "3");
}

TEST_CASE("a backend that is no replica and comes back with less is found out") {
  SimSetup setup(4, 1);
  setup.options().keeper = KeeperSettings{.automatic = true};
  const auto volume = must(setup.open());
  REQUIRE_FALSE(
      volume->head().header.membership.ids().contains(volume->fleet().members()[3]->id()));
  must(volume->keeper()->run(Keeper::Job::heal));
  const Backup backup(setup);
  must(save_file(*volume, "file", "file"));

  setup.backend(3).set(FaultyBackend::Mode::down);
  volume->fleet().check_all(60s);
  backup.restore_backends(setup, {3});
  setup.backend(3).set(FaultyBackend::Mode::healthy);
  CHECK(eventually([&] { return !setup.disk().files_under(setup.path(3, "data")).empty(); }));
}

TEST_CASE("fragments that a restored catalog has lost track of are kept for 30 days") {
  Mounted mounted;
  mounted.volume.reset();
  SimSetup& setup = mounted.setup;
  const auto fragments = [&] { return setup.disk().files_under(setup.path(0, "data")).size(); };
  mounted.lose_records();
  restore(setup.disk(), setup.options().state_dir, mounted.backup.state);
  setup.options().keeper = KeeperSettings{};
  const auto volume = must(setup.open());
  must(volume->keeper()->run(Keeper::Job::heal));
  REQUIRE(must(list_files(*volume)).size() == 1);
  CHECK(fragments() == 4);
  const std::vector<HeldSpace> held = must(report_status(*volume)).held_space;
  REQUIRE(held.size() == 3);
  CHECK_THAT(held[0].message, says("3 fragments") && says("reclaim --unknown"));

  SECTION("whatever the calendar says") {
    Calendar calendar;
    calendar.set_offset(std::chrono::days(365));
    must(volume->keeper()->run(Keeper::Job::heal));
    CHECK(fragments() == 4);
  }
  SECTION("and go after that") {
    sql::Connection database = must(volume->catalog().connect());
    Inventory inventory(std::move(database));
    for (UnknownObjects unknown : must(unknown_objects(inventory))) {
      unknown.since -= 31L * 24 * 3600;
      must(volume->catalog().mutate([&](Transaction& transaction) {
        transaction.put(unknown.note());
        return Status{};
      }));
    }
    must(volume->keeper()->run(Keeper::Job::heal));
    CHECK(fragments() == 1);
  }
  SECTION("unless the user says so") {
    must(volume->keeper()->reclaim({.unknown_objects = true}));
    CHECK(fragments() == 1);
    CHECK(must(report_status(*volume)).held_space.empty());
  }
}

}  // namespace
}  // namespace strewfs::test
