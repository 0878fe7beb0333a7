#include "base/envelope.h"
#include "tests/support/catch.h"
#include "tests/support/script.h"
#include "tests/support/sim_setup.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;
using replica::record_name;

// A closed volume on three backends, which all have all of its catalog. Its records make the files
// "1" to "4" in turn; a snapshot, if it has one, follows "2".
struct Stored {
  explicit Stored(bool with_snapshot = false) {
    session({"1", "2"}, with_snapshot);
    halfway = setup.disk().image();
    session({"3", "4"}, false);
  }

  void session(const std::vector<std::string>& names, bool with_snapshot) {
    setup.options().history.snapshot_after = with_snapshot ? 1 : kGiB;
    const auto volume = must(setup.open());
    for (const std::string& name : names) {
      must(script.on(*volume).make_file(name).sync().status());
      records[name] = volume->head().position();
    }
    if (with_snapshot) REQUIRE(await_snapshot(*volume));
    must(volume->close());
  }

  [[nodiscard]] std::string record(const std::string& file) const {
    return record_name(records.at(file));
  }

  [[nodiscard]] Position next() const {
    return {records.at("4").epoch, records.at("4").sequence + 1};
  }
  [[nodiscard]] Epoch later_epoch() const { return {next().epoch.number + 5, 7}; }

  // The names on b0 that begin so.
  [[nodiscard]] std::vector<std::string> objects(const std::string& prefix) const {
    std::vector<std::string> names;
    for (const auto& [path, bytes] : setup.disk().files_under(setup.folder(0))) {
      const std::string name = path.substr(setup.folder(0).size() + 1);
      if (name.starts_with(prefix)) names.push_back(name);
    }
    REQUIRE_FALSE(names.empty());
    return names;
  }

  [[nodiscard]] std::string bytes_at(const std::string& path) const {
    return setup.disk().files_under(path).at(path);
  }

  void plant(const std::string& object, const std::string& bytes) const {
    for (const int backend : setup.backends())
      setup.disk().plant(setup.path(backend, object), bytes);
  }

  void erase(const std::string& object) const {
    for (const int backend : setup.backends()) setup.disk().erase(setup.path(backend, object));
  }

  void tear(int backend, const std::string& object) const {
    const std::string bytes = bytes_at(setup.path(backend, object));
    setup.disk().plant(setup.path(backend, object), bytes.substr(0, bytes.size() / 2));
  }

  // Puts a folder back as it was after "2".
  void roll_back(const std::string& folder) const {
    setup.disk().add_device(folder);
    for (const auto& [path, bytes] : SimDisk(halfway).files_under(folder)) {
      setup.disk().plant(path, bytes);
    }
  }

  // The volume must show all four files, and take a fifth that outlives this machine and a backend.
  void require_whole(Result<std::unique_ptr<Volume>> opened) {
    auto volume = must(std::move(opened));
    REQUIRE(describe(must(read_tree(*volume))) == "1 2 3 4");
    must(script.on(*volume).make_file("5").sync().status());
    must(volume->close());
    volume.reset();
    for (const int lost : setup.backends()) {
      CAPTURE(lost);
      const SimSetup copy = setup.on(setup.disk().image());
      copy.disk().erase(copy.folder(lost));
      REQUIRE(describe(must(read_tree(*must(copy.recover())))) == "1 2 3 4 5");
    }
  }

  [[nodiscard]] std::string catalog_path() const {
    return setup.options().state_dir + "/current/catalog.db";
  }

  SimSetup setup;
  Script script;
  std::map<std::string, Position> records;
  SimDisk::Image halfway;
};

TEST_CASE("recovery needs one good copy of each object, on whichever backend") {
  Stored stored(GENERATE(false, true));
  const bool torn = GENERATE(false, true);
  int turn = 0;
  for (const std::string& object : stored.objects("catalog/")) {
    for (const int backend : {turn % 3, (turn + 1) % 3}) {
      torn ? stored.tear(backend, object)
           : stored.setup.disk().erase(stored.setup.path(backend, object));
    }
    ++turn;
  }
  stored.require_whole(stored.setup.recover());
}

TEST_CASE("recovery is not misled by stale backends") {
  Stored stored(true);
  stored.roll_back(stored.setup.folder(0));
  stored.roll_back(stored.setup.folder(2));
  stored.require_whole(stored.setup.recover());
}

TEST_CASE("recovery falls back on the log when a snapshot is broken on every backend") {
  Stored stored(true);
  const std::string part = GENERATE("catalog/parts/", "catalog/snapshots/");
  const bool torn = GENERATE(false, true);
  for (const std::string& object : stored.objects(part)) {
    for (const int backend : stored.setup.backends()) stored.tear(backend, object);
    if (!torn) stored.erase(object);
  }
  stored.require_whole(stored.setup.recover());
}

TEST_CASE("planted records, snapshots and claims neither mislead nor fence a mount") {
  Stored stored(true);
  const Epoch epoch = stored.later_epoch();
  const std::map<std::string, std::string> copies = {
      {record_name(stored.next()), stored.record("1")},
      {record_name({epoch, 1}), stored.record("1")},
      {record_name({stored.next().epoch, 5000}), stored.record("1")},
      {"catalog/snapshots/ff-1", stored.objects("catalog/snapshots/").front()},
      {replica::claim_name(epoch), stored.objects("catalog/claims/").front()},
      {"catalog/claims/notes", stored.record("1")},
      {"catalog/log/notes", stored.record("1")},
  };
  const std::string kind = GENERATE("empty", "rubbish", "a copy", "of another volume");
  CAPTURE(kind);
  for (const auto& [name, model] : copies) {
    std::string bytes = stored.bytes_at(stored.setup.path(0, model));
    if (kind == "empty") bytes.clear();
    if (kind == "rubbish") bytes = Random().bytes(bytes.size());
    if (kind == "of another volume") {
      const std::string plain =
          must(open_envelope(stored.setup.options().key, model, bytes_of(bytes)));
      bytes = seal_envelope(Key::random(), name, bytes_of(plain));
    }
    stored.plant(name, bytes);
  }
  stored.require_whole(stored.setup.another_machine("new").open());
}

TEST_CASE("a torn or missing release leaves the volume held, and a torn claim does not free it") {
  Stored stored;
  const std::string claim = replica::claim_name(stored.next().epoch);
  const std::string release = claim + std::string(replica::kReleaseSuffix);
  SECTION("torn release") { stored.plant(release, "strewfs"); }
  SECTION("no release") { stored.erase(release); }
  SECTION("no release and a torn claim") {
    stored.erase(release);
    stored.plant(claim, "strewfs");
  }
  CHECK_THAT(error_of(stored.setup.another_machine("new").open()).message, says("--take-over"));
  stored.require_whole(stored.setup.recover());
}

TEST_CASE("what a newer strewfs wrote is refused by name, and nothing is touched") {
  Stored stored;
  const SimSetup& setup = stored.setup;
  std::string name;
  SECTION("a record") { name = record_name(stored.next()); }
  SECTION("a snapshot") { name = "catalog/snapshots/1-1"; }
  SECTION("a claim") { name = replica::claim_name(stored.later_epoch()); }
  SECTION("a marker") { name = kMarkerName; }
  SECTION("a schema") {
    must(must(sql::Connection::open(setup.disk(), stored.catalog_path()))
             .run_script("PRAGMA user_version = 2"));
  }
  if (!name.empty()) {
    setup.disk().plant(setup.path(1, name), seal_envelope(setup.options().key, name,
                                                          bytes_of("unknown"), kFormatVersion + 1));
  }
  const std::string everywhere = parent_of(setup.backends_root());
  const auto before = setup.disk().files_under(everywhere);
  for (const Access access : {Access::write, Access::follow}) {
    stored.setup.options().access = access;
    const Error error = error_of(setup.open());
    CHECK(error.fault == Fault::newer);
    CHECK_THAT(error.message, says(name.empty() ? "schema 2" : "format 2") && says("upgrade"));
    CHECK_THAT(error.message, says(name.empty()          ? "catalog.db"
                                   : name == kMarkerName ? "b1"
                                                         : name));
  }
  CHECK((setup.disk().files_under(everywhere) == before));
}

TEST_CASE("a gap that no backend can fill is reported, and what lies before it can be seen") {
  Stored stored;
  const std::string file = GENERATE("2", "3");
  const std::uint64_t sequence = stored.records.at(file).sequence;
  const bool missing = GENERATE(false, true);
  if (missing) {
    stored.erase(stored.record(file));
  } else {
    stored.plant(stored.record(file), stored.bytes_at(stored.setup.path(0, stored.record("1"))));
  }
  SimSetup other = stored.setup.another_machine("new");
  for (const Access access : {Access::inspect, Access::write}) {
    other.options().access = access;
    CHECK_THAT(error_of(other.open()).message,
               says(fmt::format("gap at record {}:", sequence)) &&
                   says(fmt::format("--at record:{}`", sequence - 1)));
  }
  CHECK(describe(must(read_tree(*must(stored.setup.open_at(sequence - 1))))) ==
        (file == "2" ? "1" : "1 2"));

  // The state_dir that wrote it mends it. A mount lists the copies and does not read them.
  if (missing) stored.require_whole(stored.setup.open());
}

TEST_CASE("the loss of a whole epoch is a gap too") {
  Stored stored;
  stored.erase(replica::epoch_folder(stored.records.at("1").epoch));
  CHECK_THAT(error_of(stored.setup.recover()).message, says("gap"));
  CHECK(must(read_tree(*must(stored.setup.open_at(std::uint64_t{1})))).empty());
}

TEST_CASE("records that a snapshot covers are not needed") {
  Stored stored(true);
  stored.erase(replica::epoch_folder(stored.records.at("1").epoch));
  stored.require_whole(stored.setup.recover());
}

TEST_CASE("a damaged local catalog is rebuilt, and kept aside") {
  Stored stored;
  const SimSetup& setup = stored.setup;
  {
    const auto volume = must(setup.open());
    must(stored.script.on(*volume).make_file("fifth file").sync().status());
    must(volume->close());
  }
  std::string bytes = stored.bytes_at(stored.catalog_path());
  SECTION("one value flipped") {
    REQUIRE(bytes.contains("fifth file"));
    for (std::size_t at = 0; (at = bytes.find("fifth file", at)) != std::string::npos;) {
      bytes[at] ^= 1;
    }
  }
  SECTION("cut at a page") { bytes.resize(bytes.size() - 4096); }
  SECTION("cut within a page") { bytes.resize(bytes.size() - 100); }
  SECTION("cut within its header") { bytes.resize(50); }
  SECTION("empty") { bytes.clear(); }
  CAPTURE(bytes.size());
  setup.disk().plant(stored.catalog_path(), bytes);

  CHECK(must(read_tree(*must(setup.open()))) == stored.script.last());
  CHECK(std::ranges::any_of(setup.disk().files_under(setup.options().state_dir),
                            [&](const auto& file) {
                              return file.first.contains("/superseded-") && file.second == bytes;
                            }));
}

TEST_CASE("a local catalog that is older than the backends catches up") {
  Stored stored(GENERATE(false, true));
  stored.roll_back(stored.setup.options().state_dir);
  stored.require_whole(stored.setup.open());
}

TEST_CASE("a local catalog that is ahead of the backends is stored on them anew") {
  Stored stored(GENERATE(false, true));
  SECTION("they were put back as they were before the last mount, and the user insists") {
    for (const int backend : stored.setup.backends())
      stored.roll_back(stored.setup.folder(backend));
    CHECK_THAT(error_of(stored.setup.open()).message, says("from before the last mount"));
    stored.setup.options().take_over = true;
  }
  SECTION("they lost the last record") { stored.erase(stored.record("4")); }
  SECTION("they lost all of the catalog") { stored.erase("catalog"); }
  stored.require_whole(stored.setup.open());
}

TEST_CASE("backends that are far behind, or have another history, are overruled only on request") {
  Stored stored;
  SimSetup& setup = stored.setup;
  const bool forked = GENERATE(false, true);
  {
    const auto volume = must(setup.open());
    stored.halfway = setup.disk().image();
    for (int turn = 0; turn < (forked ? 0 : 9); ++turn)
      must(Script().on(*volume).make_file("brief").sync().unlink("brief").sync().status());
    must(volume->close());
  }
  for (int turn = 0; turn < (forked ? 3 : 0); ++turn) must(must(setup.open())->close());
  for (const int backend : setup.backends()) stored.roll_back(setup.folder(backend));
  if (forked) {
    const auto other = must(setup.another_machine("other").recover());
    must(Script().on(*other).make_file("theirs").sync().status());
    if (const bool unmounts = GENERATE(false, true); unmounts) must(other->close());
  }

  const auto before = setup.disk().files_under(setup.backends_root());
  CHECK_THAT(error_of(setup.open()).message, says("restored from a backup") && says("--take-over"));
  CHECK((setup.disk().files_under(setup.backends_root()) == before));
  SECTION("they are kept") {
    setup.disk().erase(setup.options().state_dir + "/current");
    setup.options().take_over = forked;
    CHECK(describe(must(read_tree(*must(setup.open())))) ==
          (forked ? "1 2 3 4 theirs" : "1 2 3 4"));
  }
  SECTION("they are overruled") {
    setup.options().take_over = true;
    stored.require_whole(setup.open());
  }
}

TEST_CASE("a mount whose puts are all cut short spoils no record that was acknowledged") {
  Stored stored;
  const SimSetup other = stored.setup.another_machine("other");
  other.set_all_backends(FaultyBackend::Mode::failing_puts, replica::kLogFolder);
  CHECK_FALSE(must(other.open())->writable());
  stored.require_whole(stored.setup.another_machine("third").recover());
}

TEST_CASE("a state_dir that was copied before an upload does not disown that upload") {
  SimSetup setup;
  setup.options().keeper = KeeperSettings{.keep_history = 0s};
  Script script;
  auto volume = must(setup.open());
  setup.set_all_backends(FaultyBackend::Mode::down);
  script.on(*volume).make_file("file").write("file", 0, Random().bytes(5000));
  must(script.sync(Durability::local).status());
  const SimDisk copied(setup.disk().image());
  setup.set_all_backends(FaultyBackend::Mode::healthy);
  REQUIRE(volume->fleet().check_all(60s));
  must(script.sync().status());
  volume.reset();

  const std::string state_dir = setup.options().state_dir;
  setup.disk().add_device(state_dir);
  for (const auto& [path, bytes] : copied.files_under(state_dir)) setup.disk().plant(path, bytes);
  volume = must(setup.open());
  must(volume->keeper()->run(Keeper::Job::heal));
  must(volume->close());
  CHECK(must(read_tree(*must(setup.another_machine("other").recover()))) == script.last());
}

}  // namespace
}  // namespace strewfs::test
