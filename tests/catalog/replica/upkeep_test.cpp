#include <latch>

#include "tests/support/catch.h"
#include "tests/support/script.h"
#include "tests/support/sim_setup.h"

// What a running writer does for its replicas, and what followers make of it.
namespace strewfs::test {
namespace {

using namespace std::chrono_literals;
using Call = FaultyBackend::Call;
using Mode = FaultyBackend::Mode;

TEST_CASE("a replica that was away is given the records that it lacks, and no others") {
  const SimSetup setup;
  const auto volume = must(setup.open());
  const auto records_on = [&](int backend) {
    return setup.disk().files_under(setup.path(backend, replica::kLogFolder)).size();
  };
  Script script;
  must(script.on(*volume).make_file("before").sync().status());
  REQUIRE(eventually([&] { return records_on(2) == volume->head().sequence(); }));

  setup.backend(2).set(Mode::down);
  REQUIRE(eventually([&] { return !volume->fleet().members()[2]->online(); }));
  must(script.make_file("a").sync().make_file("b").sync().make_file("c").sync().status());
  const auto behind = [&] { return volume->replication().shipper->archive_state().behind.size(); };
  REQUIRE(eventually([&] { return behind() == 1; }));

  const std::size_t puts = setup.count(Call::put);
  setup.backend(2).set(Mode::healthy);
  REQUIRE(eventually([&] { return behind() == 0; }));
  CHECK(setup.count(Call::put) - puts == 3);
  CHECK(records_on(2) == volume->head().sequence());
}

TEST_CASE("a volume that is only read and synced stores nothing") {
  // With two backends a record waits for both, so no put is still on its way after a sync.
  const SimSetup setup(2);
  const auto volume = must(setup.open());
  Script script;
  must(script.on(*volume).make_file("file").write("file", 0, "contents").sync().status());
  const std::size_t puts = setup.count(Call::put);
  CHECK(must(read_tree(*volume)) == script.last());
  std::this_thread::sleep_for(1100ms);  // Each background thread wakes within a second.
  must(volume->fsync());
  CHECK(setup.count(Call::put) == puts);
}

TEST_CASE("a follower gives up a record that the next writer drops") {
  const SimSetup first;
  SimSetup reader = first.another_machine("reader");
  reader.options().access = Access::follow;
  SimSetup second = first.another_machine("second");
  second.options().take_over = true;

  auto writer = must(first.open());
  Script script;
  must(script.on(*writer).make_file("acknowledged").sync().status());
  for (const int backend : {1, 2}) first.backend(backend).set(Mode::failing_puts, "catalog/");
  REQUIRE_FALSE(script.make_file("dropped").sync(Durability::backends, 0s).status());
  writer.reset();

  auto follower = must(reader.open());
  const InodeId dropped = must(follower->tree().lookup({kRootInode, "dropped"})).id;
  const bool restarts = GENERATE(false, true);
  if (restarts) follower.reset();

  second.backend(0).set(Mode::down);
  writer = must(second.open());
  must(Script().on(*writer).make_file("later").sync().status());
  if (restarts) follower = must(reader.open());
  CHECK(eventually([&] { return describe(must(read_tree(*follower))) == "acknowledged later"; }));
  CHECK(errno_of(follower->attributes().get(dropped)) == ESTALE);
  CHECK(reader.count(Call::put) + reader.count(Call::remove) == 0);
}

TEST_CASE("128 threads make files while a snapshot is being stored, which recovery then uses") {
  constexpr int kThreads = 128;
  SimSetup setup;
  auto volume = must(setup.open());
  Script script;
  must(script.on(*volume).make_file("early").write("early", 0, "in the snapshot").sync().status());
  volume.reset();

  setup.options().history.snapshot_after = 1;
  setup.set_all_backends(Mode::hung, "catalog/parts/");
  volume = must(setup.open());
  REQUIRE(eventually([&] { return setup.count(Call::put, "catalog/parts/") == 3; }));
  const Position base = volume->head().position();

  FileTree expected = script.last();
  std::vector<Script> scripts(kThreads);
  {
    std::latch start(kThreads);
    std::vector<std::jthread> threads;
    threads.reserve(kThreads);
    for (int thread = 0; thread < kThreads; ++thread) {
      threads.emplace_back([&, thread] {
        start.arrive_and_wait();
        for (int file = 0; file < 4; ++file) {
          const std::string name = fmt::format("{}-{}", thread, file);
          scripts[thread].on(*volume).make_file(name).write(name, 0, name).fsync();
        }
      });
    }
  }
  CHECK(setup.count(Call::put, replica::kSnapshotsFolder) == 0);
  setup.set_all_backends(Mode::healthy);
  for (const Script& one : scripts) {
    must(one.status());
    expected.insert(one.last().begin(), one.last().end());
  }
  REQUIRE(await_snapshot(*volume));
  volume.reset();

  // Leave no way to the files but the snapshot that was held, and the records after it.
  for (const auto& [path, bytes] : setup.disk().files_under(setup.backends_root())) {
    const std::string name = path.substr(path.rfind('/') + 1);
    const bool early_record =
        path.contains(replica::kLogFolder) && replica::parse_number(name) <= base.sequence;
    const bool other_snapshot = path.contains(replica::kSnapshotsFolder) &&
                                replica::parse_snapshot_sequence(name) != base.sequence;
    if (early_record || other_snapshot) setup.disk().erase(path);
  }
  CHECK(must(read_tree(*must(setup.recover()))) == expected);
}

}  // namespace
}  // namespace strewfs::test
