#include <sstream>

#include "base/envelope.h"
#include "base/text.h"
#include "catalog/changeset.h"
#include "catalog/cluster/etcd.h"
#include "catalog/consistency.h"
#include "catalog/table.h"
#include "tests/support/catch.h"
#include "tests/support/script.h"
#include "tests/support/server.h"
#include "tests/support/sim_setup.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;

// Every replicated row.
std::string rows_of(Volume& volume) {
  sql::Connection database = must(volume.catalog().connect());
  must(database.run("BEGIN"));
  Batch all;
  const auto add = [&]<typename Row>(const Changes<Row>&) {
    sql::Cursor rows = must(Table<Row>::all(database));
    while (std::optional<Row> row = must(rows.next<Row>())) all.put(std::move(*row));
  };
  std::apply([&](const auto&... table) { (add(table), ...); }, Batch{}.tables);
  return encode_batch(all);
}

class ThreeMachines {
 public:
  ThreeMachines() {
    std::istringstream urls(etcd_["ETCD_URLS"]);
    cluster::Settings& settings = setup_.options().cluster.emplace();
    for (std::string url; urls >> url;) settings.endpoints.push_back(url);
    setup_.options().history.snapshot_after = 256 * kKiB;
    setup_.options().keeper = KeeperSettings{.keep_history = 0s};
    for (const char* name : {"a", "b", "c"}) setups_.push_back(setup_.another_machine(name));
    for (const SimSetup& setup : setups_) volumes_.push_back(must(setup.open()));
  }

  Volume& operator[](std::size_t machine) { return *volumes_.at(machine); }
  [[nodiscard]] const SimSetup& setup(std::size_t machine) const { return setups_.at(machine); }

  [[nodiscard]] bool end_equal() {
    return eventually([&] {
      for (const auto& volume : volumes_) must(volume->sync());
      const std::string rows = rows_of(*volumes_[0]);
      return rows == rows_of(*volumes_[1]) && rows == rows_of(*volumes_[2]);
    });
  }

  // What the backends alone give.
  [[nodiscard]] std::unique_ptr<Volume> recover() const {
    SimSetup reader = setup_.another_machine("reader");
    reader.options().access = Access::inspect;
    return must(reader.open());
  }

 private:
  Server etcd_{"etcd"};
  SimSetup setup_;
  std::vector<SimSetup> setups_;
  std::vector<std::unique_ptr<Volume>> volumes_;
};

// A file's bytes are all the same, so that any machine can tell a wrong read. Returns the first
// failure that no race explains.
Status change_at_random(Volume& volume, Random random, int steps) {
  std::vector<InodeId> directories{kRootInode};
  const auto some_name = [&] {
    return Tree::Name{directories[random.below(directories.size())],
                      fmt::format("n{}", random.below(4))};
  };
  const auto use = [&](const Inode& inode) -> Status {
    if (inode.is_directory()) {
      directories.push_back(inode.id);
      return {};
    }
    TRY(volume.open_files().open(inode.id, {}));
    const std::string fill(random.between(1, 200 * kKiB), static_cast<char>(inode.id));
    const Status appended = volume.files().append(inode.id, bytes_of(fill));
    Buffer read(fill.size());
    const Result<std::size_t> size = volume.files().read(inode.id, 0, read.bytes());
    volume.handles().close(inode.id);
    TRY(appended);
    if (TRY(size) == fill.size() && text_of(read.bytes()) == fill) return {};
    return fail(Fault::corrupt, "inode {} has the wrong bytes", inode.id);
  };
  const auto step = [&]() -> Status {
    Tree& tree = volume.tree();
    const std::uint64_t kind = random.below(10);
    if (kind == 0) return tree.unlink(some_name());
    if (kind == 1) return tree.remove_directory(some_name());
    if (kind == 2) return tree.rename(some_name(), some_name(), Tree::Rename::replace);
    if (kind == 3) return tree.rename(some_name(), some_name(), Tree::Rename::exchange);
    const std::uint32_t mode = (kind == 4 ? S_IFDIR : S_IFREG) | 0755;
    const Inode inode = TRY(kind < 7 ? tree.create(some_name(), {mode}, SimSetup::kOwner)
                                     : tree.lookup(some_name()));
    volume.references().release(inode.id, 1);
    if (kind != 9) return use(inode);
    volume.references().release(TRY(tree.link(inode.id, some_name())).id, 1);
    return {};
  };
  for (; steps > 0; --steps) {
    if (Status done = step(); !done && done.error().fault != Fault::posix) return done;
  }
  return volume.sync();
}

TEST_CASE_METHOD(ThreeMachines, "three machines that race at random end with one sound catalog") {
  Random random;
  std::array<Status, 3> outcomes;
  {
    std::vector<std::jthread> threads;
    threads.reserve(outcomes.size());
    for (std::size_t machine = 0; machine < outcomes.size(); ++machine) {
      threads.emplace_back([&, machine, seed = random.next()] {
        outcomes.at(machine) = change_at_random((*this)[machine], Random(seed), 400);
      });
    }
  }
  for (const Status& outcome : outcomes) must(outcome);
  REQUIRE(eventually([&] { return must((*this)[0].catalog().orphans()).empty(); }));
  for (std::size_t machine = 0; machine < outcomes.size(); ++machine) {
    must((*this)[machine].keeper()->run(Keeper::Job::heal));
    (*this)[machine].stop_upkeep();
  }
  REQUIRE(end_equal());

  const std::unique_ptr<Volume> recovered = recover();
  CHECK((rows_of(*recovered) == rows_of((*this)[0])));
  sql::Connection database = must(recovered->catalog().connect());
  for (const std::string& broken : must(find_inconsistencies(database))) FAIL_CHECK(broken);
  CHECK(must(read_tree(*recovered)).size() > 1);
  CHECK(setup(0).count(FaultyBackend::Call::put, replica::kSnapshotsFolder) +
            setup(1).count(FaultyBackend::Call::put, replica::kSnapshotsFolder) +
            setup(2).count(FaultyBackend::Call::put, replica::kSnapshotsFolder) >
        0);
}

TEST_CASE_METHOD(ThreeMachines, "a record larger than etcd takes at once arrives whole") {
  Random random;
  std::map<InodeId, std::string> values;
  for (int number = 0; number < 60; ++number) {
    const InodeId file =
        must((*this)[0].tree().create({kRootInode, std::to_string(number)}, {S_IFREG}, {})).id;
    values[file] = random.bytes(60 * kKiB);
    must((*this)[0].attributes().set_xattr({file, "user.noise", values[file]},
                                           Attributes::SetXattr::create, {}));
  }
  REQUIRE(end_equal());
  const std::unique_ptr<Volume> recovered = recover();
  for (const auto& [file, value] : values) {
    CHECK((must((*this)[1].attributes().get_xattr(file, "user.noise")) == value));
    CHECK((must(recovered->attributes().get_xattr(file, "user.noise")) == value));
  }
}

TEST_CASE_METHOD(ThreeMachines, "a record that its author cannot store is stored by another") {
  setup(0).set_all_backends(FaultyBackend::Mode::failing_puts, replica::kLogFolder);
  Script script;
  must(script.on((*this)[0]).make_directory("made").sync().status());
  CHECK(describe(must(read_tree(*recover()))) == "made/");
}

TEST_CASE_METHOD(ThreeMachines, "fsync fails while etcd has a record and the backends do not") {
  for (std::size_t machine = 0; machine < 3; ++machine) {
    setup(machine).set_all_backends(FaultyBackend::Mode::failing_puts, replica::kLogFolder);
  }
  Script script;
  CHECK_FALSE(script.on((*this)[0]).make_directory("made").sync(Durability::backends, 1s).status());
  CHECK(describe(must(read_tree(*recover()))).empty());
  setup(2).set_all_backends(FaultyBackend::Mode::healthy);
  must((*this)[0].sync());
  CHECK(describe(must(read_tree(*recover()))) == "made/");
}

TEST_CASE("a machine does not join a cluster that has a member of a later format") {
  ThreeMachines machines;
  const SimSetup late = machines.setup(0).another_machine("late");
  const Key& key = late.options().key;
  const std::string name = std::string(cluster::kMembers) + cluster::hex_key(1);
  cluster::Etcd etcd(late.options().cluster.value(), "strewfs/" + to_hex(volume_id(key)) + "/",
                     1min);
  must(etcd.change({{}, {{name, seal_envelope(key, name, {}, kFormatVersion + 1)}}}, name, {}));
  const Error refusal = error_of(late.open());
  CHECK(refusal.fault == Fault::newer);
  CHECK_THAT(refusal.message, says("upgrade strewfs"));
}

}  // namespace
}  // namespace strewfs::test
