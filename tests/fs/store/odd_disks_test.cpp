// Filesystems that report a failed write only from close(), or that report no size.
#include <cerrno>

#include "backends/directory.h"
#include "fs/store/spool.h"
#include "tests/support/catch.h"
#include "tests/support/sim_disk.h"

namespace strewfs::test {
namespace {

using Files = std::map<std::string, std::string>;

struct OddDisk {
  OddDisk() {
    must(backend->create({}));
    must(spool.open({}));
  }

  void fail_closes(int code) {
    disk.fail_closes([code](const std::string&) { return code; });
  }

  SimDisk disk;
  std::unique_ptr<Backend> backend = make_directory_backend(disk, "/backend");
  Spool spool{disk, "/state"};
};

TEST_CASE_METHOD(OddDisk, "a failed close fails a put, leaves no part and harms no object") {
  const int code = GENERATE(ENOSPC, EDQUOT, EIO);
  const Fault fault = code == EIO ? Fault::failed : Fault::no_space;
  must(backend->put("data/old", bytes_of("kept"), {}));
  fail_closes(code);
  CHECK(error_of(backend->put("data/new", bytes_of("lost"), {})).fault == fault);
  CHECK(error_of(backend->put("data/old", bytes_of("kept"), {})).fault == fault);
  CHECK(disk.files_under("/backend") == Files{{"/backend/data/old", "kept"}});
}

TEST_CASE_METHOD(OddDisk, "a failed close keeps the old contents of a replaced file") {
  must(disk.create_file("/state/key", bytes_of("old")));
  fail_closes(EIO);
  CHECK_FALSE(disk.replace_file("/state/key", bytes_of("new")));
  CHECK(disk.files_under("/state") == Files{{"/state/key", "old"}});
}

TEST_CASE_METHOD(OddDisk, "a failed close fails a write to the spool, which can be repeated") {
  must(spool.write(1, 0, bytes_of("first")));
  fail_closes(ENOSPC);
  CHECK(error_of(spool.write(1, 5, bytes_of("second"))).fault == Fault::no_space);
  CHECK(error_of(spool.write(2, 0, bytes_of("other"))).fault == Fault::no_space);
  fail_closes(0);
  must(spool.write(1, 5, bytes_of("second")));
  CHECK(disk.files_under("/state") == Files{{"/state/spool/1.pack", "firstsecond"}});
}

TEST_CASE_METHOD(OddDisk, "a filesystem that reports no size has unknown free space") {
  CHECK(must(backend->space({})));
  disk.hide_size();
  CHECK_FALSE(must(backend->space({})));
  CHECK(spool.room() > 1024 * kGiB);
  fail_closes(EIO);
  CHECK(error_of(backend->put("a", bytes_of("x"), {})).fault == Fault::failed);
}

}  // namespace
}  // namespace strewfs::test
