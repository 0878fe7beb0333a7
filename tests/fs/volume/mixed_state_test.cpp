// A state_dir whose files, or whose pages, are from different moments.
#include "base/envelope.h"
#include "catalog/database.h"
#include "catalog/integrity.h"
#include "tests/support/backup.h"
#include "tests/support/catch.h"
#include "tests/support/flat_files.h"

namespace strewfs::test {
namespace {

constexpr int kFiles = 400;
constexpr const char* kDatabase = "/current/catalog.db";

// A volume with many files, a backup of it, a mount that changed some, and one that crashed.
struct Crashed {
  Crashed() : backup(fill()) {
    const auto volume = must(setup.open());
    for (int file = 200; file < 210; ++file) must(write_file(*volume, name(file), "new"));
    must(volume->close());
  }

  Backup fill() {
    {
      const auto volume = must(setup.open());
      for (int file = 0; file < kFiles; ++file) must(write_file(*volume, name(file), "old"));
      must(volume->close());
    }
    return Backup(setup);
  }

  void crash() {
    auto volume = must(setup.open());
    must(save_file(*volume, "log", "x"));
    must(volume->catalog().save_acknowledged());
    const SimDisk::Image image = setup.disk().image();
    volume.reset();
    setup = setup.on(image);
  }

  [[nodiscard]] sql::Connection database() const {
    return must(open_database(setup.disk(), setup.options().state_dir + kDatabase,
                              volume_id(setup.options().key)));
  }

  // Release 0.1 keeps no digest, and so leaves one that belongs to no head.
  void pass_for_old_release() const {
    must(database().run("UPDATE local_state SET digest_head = x'00'"));
  }

  [[nodiscard]] bool was_rebuilt() const {
    return std::ranges::any_of(
        must(setup.disk().list(setup.options().state_dir)),
        [](const Listed& item) { return item.name.starts_with("superseded"); });
  }

  void check_mounts_as_new() const {
    const auto volume = must(setup.open());
    for (int file = 0; file < kFiles; ++file)
      REQUIRE(must(read_file(*volume, name(file))) == (file >= 200 && file < 210 ? "new" : "old"));
  }

  static std::string name(int file) { return fmt::format("file-{}", file); }

  SimSetup setup;
  Backup backup;
};

TEST_CASE("an old catalog beside a newer write-ahead log is rebuilt") {
  Crashed crashed;
  crashed.crash();
  copy_over(crashed.setup.disk(), crashed.setup.options().state_dir, crashed.backup.state);
  crashed.check_mounts_as_new();
  CHECK(crashed.was_rebuilt());
}

TEST_CASE("any one page from another moment is found") {
  constexpr std::size_t kPage = 4096;
  const Crashed crashed;
  const std::string& old = crashed.backup.state.at(kDatabase);
  const std::string now = Backup(crashed.setup).state.at(kDatabase);
  int mixtures = 0;
  // The first page differs only in SQLite's own counters.
  for (std::size_t at = kPage; at < std::min(old.size(), now.size()); at += kPage) {
    if (old.compare(at, kPage, now, at, kPage) == 0) continue;
    INFO("page " << at / kPage);
    const SimSetup mixed = crashed.setup.on(crashed.setup.disk().image());
    copy_over(mixed.disk(), mixed.options().state_dir,
              {{kDatabase, std::string(now).replace(at, kPage, old, at, kPage)}});
    const auto volume = must(mixed.open());
    CHECK(must(read_file(*volume, Crashed::name(205))) == "new");
    CHECK(must(volume->attributes().get(must(find_file(*volume, Crashed::name(205))))).mtime >
          must(volume->attributes().get(must(find_file(*volume, Crashed::name(399))))).mtime);
    ++mixtures;
  }
  CHECK(mixtures >= 3);
}

TEST_CASE("a catalog that crashed, or that release 0.1 wrote, is kept with its unshipped changes") {
  Crashed crashed;
  {
    const auto volume = must(crashed.setup.open());
    crashed.setup.set_all_backends(FaultyBackend::Mode::down);
    must(write_file(*volume, "unshipped", "unshipped"));
    must(volume->sync(Durability::local));
  }
  crashed.setup.set_all_backends(FaultyBackend::Mode::healthy);
  if (GENERATE(false, true)) crashed.pass_for_old_release();
  {
    const auto volume = must(crashed.setup.open());
    CHECK(must(read_file(*volume, "unshipped")) == "unshipped");
    must(volume->close());
  }
  CHECK_FALSE(crashed.was_rebuilt());
  sql::Connection database = crashed.database();
  CHECK(must(has_digest(database)));
  must(check_digest(database));
}

TEST_CASE("a mixture that release 0.1 left is found by comparing it with the backends") {
  Crashed crashed;
  crashed.crash();
  copy_over(crashed.setup.disk(), crashed.setup.options().state_dir, crashed.backup.state);
  crashed.pass_for_old_release();
  crashed.check_mounts_as_new();
  CHECK(crashed.was_rebuilt());
}

TEST_CASE("a catalog that is changed under a mount never becomes a snapshot") {
  const Crashed crashed;
  auto volume = must(crashed.setup.open());
  must(volume->sync());
  must(volume->catalog().save_acknowledged());
  must(crashed.database().run("UPDATE inodes SET size = 1 WHERE size = 3"));
  volume->replication().log()->request_snapshot();
  REQUIRE(eventually([&] { return !volume->writable(); }));
  CHECK(crashed.setup.disk().files_under(crashed.setup.path(0, "catalog/parts")).empty());
  CHECK_THAT(error_of(volume->close()).message, says("the local catalog is damaged"));
  volume.reset();
  crashed.check_mounts_as_new();
}

}  // namespace
}  // namespace strewfs::test
