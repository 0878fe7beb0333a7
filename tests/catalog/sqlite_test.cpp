#include "catalog/sqlite.h"

#include <sqlite3.h>

#include <cerrno>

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

}  // namespace
}  // namespace strewfs::test
