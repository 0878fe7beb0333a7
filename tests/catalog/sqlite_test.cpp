#include "catalog/sqlite.h"

#include <sqlite3.h>

#include <cerrno>

#include "catalog/page_checksums.h"
#include "tests/support/catch.h"
#include "tests/support/scratch.h"

namespace strewfs::test {
namespace {

ssize_t exceed_quota(int /*file*/, const void* /*bytes*/, size_t /*size*/, off64_t /*offset*/) {
  errno = EDQUOT;
  return -1;
}

TEST_CASE("a quota that a commit runs into counts as a full disk") {
  const Scratch scratch;
  sql::Connection database = must(sql::Connection::open(real_disk(), scratch / "test.db"));
  must(database.run_script("PRAGMA journal_mode = WAL; CREATE TABLE t (a INT)"));
  sqlite3_vfs* system = sqlite3_vfs_find(nullptr);
  REQUIRE(system->xSetSystemCall(system, "pwrite64",
                                 reinterpret_cast<sqlite3_syscall_ptr>(exceed_quota)) == SQLITE_OK);
  const Status committed =
      database.transact([&] { return database.run("INSERT INTO t VALUES (1)"); });
  system->xSetSystemCall(system, "pwrite64", nullptr);
  CHECK(error_of(committed).fault == Fault::no_space);
}

TEST_CASE("a read of a page's start is checked against all of the page") {
  const Scratch scratch;
  const std::string path = scratch / "test.db";
  must(must(sql::Connection::open(real_disk(), path)).run_script("CREATE TABLE t (a INT)"));
  const auto read_start = [&] {
    sqlite3* database = nullptr;
    const int opened = sqlite3_open_v2(path.c_str(), &database, SQLITE_OPEN_READONLY,
                                       sql::checksummed_vfs("unix"));
    const std::unique_ptr<sqlite3, int (*)(sqlite3*)> owner(database, sqlite3_close);
    REQUIRE(opened == SQLITE_OK);
    sqlite3_file* file = nullptr;
    REQUIRE(sqlite3_file_control(database, "main", SQLITE_FCNTL_FILE_POINTER,
                                 static_cast<void*>(&file)) == SQLITE_OK);
    char kind = 0;
    const int code = file->pMethods->xRead(file, &kind, 1, sql::kPageSize);
    return std::pair<int, int>(code, kind);
  };
  constexpr int kLeafOfATable = 13;
  CHECK(read_start() == std::pair(SQLITE_OK, kLeafOfATable));
  must(must(real_disk().open(path, Disk::Mode::write))
           ->write(sql::kPageSize + 2000, bytes_of("rot")));
  CHECK(read_start().first == SQLITE_CORRUPT);
}

}  // namespace
}  // namespace strewfs::test
