#include <atomic>
#include <future>
#include <latch>

#include "base/buffer.h"
#include "base/disk.h"
#include "base/worker_pool.h"
#include "tests/support/bytes.h"
#include "tests/support/catch.h"
#include "tests/support/random.h"
#include "tests/support/scratch.h"

namespace strewfs::test {
namespace {

// The real disk turns to O_DIRECT at this size.
constexpr std::size_t kDirect = 128 * kKiB;

Buffer buffer_of(std::string_view text) {
  Buffer buffer(text.size());
  std::ranges::copy(bytes_of(text), buffer.data());
  return buffer;
}

TEST_CASE("buffers keep their own bytes while others are moved, narrowed and reused") {
  Random random;
  std::array<std::pair<Buffer, std::string>, 8> held;
  for (int step = 0; step < 300; ++step) {
    auto& [buffer, wanted] = held[random.below(held.size())];
    REQUIRE_SAME_BYTES(text_of(buffer.bytes()), wanted);
    wanted = random.bytes((Buffer::kAlignedFrom * random.below(4) / 2) + random.below(3));
    buffer = buffer_of(wanted);
    if (wanted.size() >= Buffer::kAlignedFrom) {
      REQUIRE(reinterpret_cast<std::uintptr_t>(buffer.data()) % Buffer::kAlignment == 0);
    }
    const std::size_t offset = random.between(0, wanted.size());
    wanted = wanted.substr(offset, random.between(0, wanted.size()));
    buffer.narrow(offset, wanted.size());
  }
}

TEST_CASE("a worker pool runs tasks in order, and refuses those beyond its queue") {
  std::latch started(1);
  std::latch release(1);
  std::latch done(3);
  std::vector<int> order;
  WorkerPool pool({.threads = 1, .queued = 3});
  REQUIRE(pool.submit([&] {
    started.count_down();
    release.wait();
  }));
  started.wait();
  for (int task = 0; task < 4; ++task) {
    CHECK(pool.submit([&, task] {
      order.push_back(task);
      done.count_down();
    }) == (task < 3));
  }
  release.count_down();
  done.wait();
  CHECK(order == std::vector{0, 1, 2});
}

TEST_CASE("a worker pool runs as many tasks at once as it has threads, and waits for them") {
  std::latch together(5);
  std::atomic<int> finished = 0;
  {
    WorkerPool pool({.threads = 4});
    for (int task = 0; task < 4; ++task) {
      REQUIRE(pool.submit([&] {
        together.arrive_and_wait();
        ++finished;
      }));
    }
    together.arrive_and_wait();
  }
  CHECK(finished == 4);
}

TEST_CASE("an impatient worker pool leaves a stuck task behind and drops the queued ones") {
  const auto started = std::make_shared<std::latch>(1);
  std::promise<void> release;
  auto owned_by_queued_task = std::make_shared<int>();
  const std::weak_ptr<int> watched = owned_by_queued_task;
  {
    WorkerPool pool({.threads = 1, .patience = Duration(1)});
    REQUIRE(pool.submit([started, released = release.get_future().share()] {
      started->count_down();
      released.wait();
    }));
    REQUIRE(pool.submit([owned = std::move(owned_by_queued_task)] {}));
    started->wait();
  }
  CHECK(watched.expired());
  release.set_value();
}

TEST_CASE("the real disk reads any range, on both sides of the direct threshold and the end") {
  const Scratch scratch;
  const std::string contents = Random().bytes((2 * kDirect) + GENERATE(0, 1, 4095));
  write_file(scratch / "file", contents);
  const auto file = must(real_disk().open(scratch / "file", Disk::Mode::read));
  for (const std::size_t offset : {0UL, 1UL, 4095UL, 4096UL, kDirect, kDirect + 1, contents.size(),
                                   contents.size() + kDirect}) {
    for (const std::size_t length : {0UL, 1UL, kDirect - 1, kDirect, kDirect + 4097, SIZE_MAX}) {
      CAPTURE(offset, length);
      REQUIRE_SAME_BYTES(text_of(must(file->read(offset, length)).bytes()),
                         contents.substr(std::min(offset, contents.size()), length));
    }
  }
}

TEST_CASE("direct and cached writes to one file see each other") {
  Random random;
  const Scratch scratch;
  const auto file = must(real_disk().open(scratch / "file", Disk::Mode::create));
  std::string wanted;
  for (const std::size_t offset : {4096UL, 1UL, 0UL, kDirect + 4095, 4 * kDirect}) {
    for (const std::size_t size : {kDirect + 1, kDirect - 1, kDirect, 1UL, kDirect + 4097}) {
      for (const std::size_t misalignment : {1, 0}) {
        CAPTURE(offset, size, misalignment);
        Buffer source = buffer_of(random.bytes(size + misalignment));
        source.narrow(misalignment, size);
        must(file->write(offset, source.bytes()));
        wanted.resize(std::max(wanted.size(), offset + size));
        wanted.replace(offset, size, text_of(source.bytes()));
        REQUIRE_SAME_BYTES(text_of(must(file->read(0, SIZE_MAX)).bytes()), wanted);
      }
    }
  }
  must(file->sync());
  REQUIRE_SAME_BYTES(read_file(scratch / "file"), wanted);
}

TEST_CASE("the real disk creates privately, never overwrites by accident and leaves no drafts") {
  namespace fs = std::filesystem;
  const Scratch scratch;
  Disk& disk = real_disk();
  const std::string path = scratch / "a/b/file";
  CHECK(error_of(disk.create_file(path, bytes_of("first"))).fault == Fault::not_found);
  must(disk.make_folders(scratch / "a/b/folder"));
  must(disk.create_file(path, bytes_of("first")));
  CHECK(error_of(disk.create_file(path, bytes_of("second"))).fault == Fault::exists);
  CHECK(read_file(path) == "first");
  must(disk.replace_file(path, bytes_of("new")));
  CHECK(read_file(path) == "new");
  CHECK_FALSE(disk.replace_file(scratch / "a/b/folder", bytes_of("new")));

  CHECK_THAT(must(disk.list(scratch / "a/b")),
             Catch::Matchers::UnorderedEquals<Listed>({{"file", 3}, {"folder/"}}));
  CHECK(fs::status(path).permissions() == (fs::perms::owner_read | fs::perms::owner_write));
  CHECK(fs::status(scratch / "a").permissions() == fs::perms::owner_all);
}

}  // namespace
}  // namespace strewfs::test
