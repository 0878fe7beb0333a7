#include <future>

#include "base/interruption.h"
#include "erasure/geometry.h"
#include "fs/store/prefetch.h"
#include "tests/support/bytes.h"
#include "tests/support/catch.h"
#include "tests/support/eventually.h"
#include "tests/support/random.h"
#include "tests/support/test_volume.h"

// No test here is timed: the volume's io_timeout is an hour, so whatever waits for it hangs.
namespace strewfs::test {
namespace {

using namespace std::chrono_literals;
using Mode = FaultyBackend::Mode;
using Call = FaultyBackend::Call;

constexpr std::uint64_t kPackSize = TestVolume::kPackSize;

// A volume on backends that pass for remote ones, with one saved file.
struct Remote {
  explicit Remote(std::string_view code, std::size_t size = kPackSize, int spares = 0)
      : volume(TestVolume::Unmade{}, code, spares), contents(Random().bytes(size)) {
    volume.options().io_timeout = 1h;
    for (std::size_t index = 0; index < backends(); ++index)
      volume.backend(index).pass_for_remote();
    must(volume.create());
    must(volume.open());
    file = volume.make_file_of("file", contents);
    must(volume->sync());
    volume.crash_and_reopen();
  }

  [[nodiscard]] std::size_t backends() { return volume.options().backends.size(); }

  void hedge() {
    volume.options().store.reads.least_patience = {};
    volume.crash_and_reopen();
  }

  void use_cache() {
    volume.options().store.reads.cache_folder = volume.options().state_dir + "/cache";
    volume.options().store.reads.cache_size = kGiB;
    volume.crash_and_reopen();
  }

  std::size_t gets() {
    std::size_t count = 0;
    for (std::size_t index = 0; index < backends(); ++index) {
      count += volume.backend(index).count(Call::get, "data/");
    }
    return count;
  }

  FaultyBackend& holder_of(const Pack& pack, int column) {
    const std::vector<Member*>& members = volume->fleet().members();
    return volume.backend(std::ranges::find(members, pack.fragments[column].backend, &Member::id) -
                          members.begin());
  }

  void check_read(std::uint64_t offset, std::size_t size) {
    REQUIRE_SAME_BYTES(must(volume.read(file, offset, size)), contents.substr(offset, size));
  }

  Fetcher::Counts counts() { return volume->store().reader().fetcher().counts(); }

  TestVolume volume;
  std::string contents;
  InodeId file = 0;
};

TEST_CASE("a read hedges around as many silent backends as the parity, and remembers them") {
  Remote remote(GENERATE("xcode:5", "rs:4+2", "copies:3"));
  remote.hedge();
  const Pack pack = remote.volume.packs_of(remote.file).at(0);
  FaultyBackend& first = remote.holder_of(pack, 0);
  first.set(Mode::silent);
  remote.holder_of(pack, 1).set(Mode::silent);
  remote.check_read(0, 100);
  CHECK(remote.counts().hedged == 1);

  // The get that lost is cancelled.
  REQUIRE(eventually([&] { return first.waiting("data/") == 0; }));
  const std::size_t asked = first.count(Call::get, "data/");
  const Geometry geometry(pack.code, pack.size, pack.cell_size);
  remote.check_read(geometry.stripe_size() * 2, 100);
  remote.check_read(0, kPackSize);
  CHECK(remote.counts().fastest + remote.counts().race >= 1);
  // A busy machine can make a good backend late too, and then all the others are asked.
  CHECK(first.count(Call::get, "data/") <= asked + (2 * (remote.counts().hedged - 1)));
}

TEST_CASE("reads give the right bytes while backends fall silent, lie and return at random") {
  Remote remote(GENERATE("xcode:5", "rs:4+2"), 8 * kPackSize);
  remote.use_cache();
  remote.hedge();
  Random random;
  for (int round = 0; round < 12; ++round) {
    remote.volume.set_all_backends(Mode::healthy);
    remote.volume.crash();
    if (random.one_in(2))
      std::filesystem::remove_all(remote.volume.options().store.reads.cache_folder);
    must(remote.volume.open());
    for (int bad = 0; bad < 2; ++bad) {
      const Mode mode = std::array{Mode::silent, Mode::down, Mode::corrupting}[random.below(3)];
      remote.volume.backend(random.below(remote.backends())).set(mode, "data/");
    }
    std::uint64_t offset = 0;
    for (int read = 0; read < 8; ++read) {
      if (random.one_in(4)) offset = random.below(remote.contents.size());
      const std::size_t size = random.between(1, random.one_in(2) ? 100 : 300'000);
      remote.check_read(offset, size);
      offset = (offset + size) % remote.contents.size();
    }
  }
}

TEST_CASE("readers of the same bytes share one fetch") {
  Remote remote("rs:4+2");
  FaultyBackend& holder = remote.holder_of(remote.volume.packs_of(remote.file).at(0), 0);
  holder.set(Mode::silent, "data/");
  const auto read = [&](std::uint64_t offset) {
    return std::async(std::launch::async,
                      [&, offset] { return remote.volume.read(remote.file, offset, 100); });
  };
  auto first = read(0);
  REQUIRE(eventually([&] { return holder.waiting("data/") == 1; }));
  auto second = read(5000);
  holder.set(Mode::healthy);
  REQUIRE_SAME_BYTES(must(first.get()), remote.contents.substr(0, 100));
  REQUIRE_SAME_BYTES(must(second.get()), remote.contents.substr(5000, 100));
  CHECK(remote.gets() == 1);
}

TEST_CASE("a stream is read ahead, wherever in the packs its file lies") {
  Remote remote("rs:4+2");
  const InodeId file = remote.volume.make_file("backwards");
  const std::string contents = Random().bytes(16 * kPackSize);
  for (std::uint64_t offset = contents.size(); offset > 0;) {
    offset -= kPackSize;
    must(remote.volume->files().write(file, offset, bytes_of(contents).subspan(offset, kPackSize)));
  }
  must(remote.volume->sync());
  remote.volume.crash_and_reopen();
  for (std::uint64_t offset = 0; offset < 6 * kPackSize; offset += kPackSize / 4) {
    must(remote.volume.read(file, offset, kPackSize / 4));
  }
  REQUIRE(eventually([&] { return remote.counts().asked_bytes > contents.size(); }));

  remote.volume.set_all_backends(Mode::down);
  REQUIRE_SAME_BYTES(must(remote.volume.read(file, 15 * kPackSize, kPackSize)),
                     contents.substr(15 * kPackSize));
}

TEST_CASE("a stream is read ahead without the file that was written beside it") {
  constexpr std::uint64_t kTurn = kMiB;
  constexpr std::uint64_t kSize = 8 * kTurn;
  Remote remote("rs:4+2");
  remote.volume.options().store.pack_size = 16 * kMiB;
  remote.volume.crash_and_reopen();
  const std::array files{remote.volume.make_file("a"), remote.volume.make_file("b")};
  const std::string contents = Random().bytes(kSize);
  for (std::uint64_t offset = 0; offset < kSize; offset += kTurn) {
    for (const InodeId file : files) {
      must(remote.volume->files().write(file, offset, bytes_of(contents).subspan(offset, kTurn)));
    }
  }
  must(remote.volume->sync());
  remote.volume.crash_and_reopen();
  for (std::uint64_t offset = 0; offset < kSize; offset += kTurn) {
    REQUIRE_SAME_BYTES(must(remote.volume.read(files[0], offset, kTurn)),
                       contents.substr(offset, kTurn));
  }
  CHECK(remote.counts().asked_bytes < kSize * 11 / 10);
}

TEST_CASE("scattered reads fetch nothing ahead") {
  Remote remote("rs:4+2", 16 * kPackSize);
  for (const int pack : {9, 2, 14, 5, 11, 0}) remote.check_read((pack * kPackSize) + 5000, 4096);
  CHECK(remote.counts().asked_bytes <= 6 * 5 * (Geometry::kUsualCellSize + Cipher::kTagSize));
}

TEST_CASE("what was read from afar or prefetched reads again with every backend silent") {
  Remote remote("xcode:5", 3 * kPackSize);
  remote.volume.make_file_of("uncached", Random().bytes(4 * kPackSize));
  must(remote.volume->sync());
  remote.use_cache();
  PackReader& reader = remote.volume->store().reader();
  SECTION("read") {
    remote.check_read(0, remote.contents.size());
    REQUIRE(eventually([&] { return reader.cache().counts().bytes > remote.contents.size(); }));
  }
  SECTION("prefetched") {
    const PrefetchStep step =
        must(prefetch(remote.volume->catalog(), reader, {&remote.file, 1}, 0));
    CHECK(step.files == 1);
    CHECK(step.bytes == remote.contents.size());
  }
  remote.volume.crash_and_reopen();
  remote.volume.set_all_backends(Mode::silent);
  for (std::uint64_t offset = 0; offset < remote.contents.size(); offset += 100'000) {
    remote.check_read(offset, 100'000);
  }
}

TEST_CASE("with every backend silent, calls end when they are interrupted, and all resumes") {
  Remote remote("xcode:5");
  remote.hedge();
  remote.volume.set_all_backends(Mode::silent);
  const InodeId late = remote.volume.make_file_of("late", "contents");
  {
    const Interruption interruption([] { return true; });
    CHECK(errno_of(remote.volume.read(remote.file, 0, 100)) == EINTR);
    CHECK(errno_of(remote.volume->sync()) == EINTR);
  }
  remote.volume.set_all_backends(Mode::healthy);
  remote.check_read(0, kPackSize);
  must(remote.volume->sync());
  CHECK(remote.volume.packs_of(late).size() == 1);
}

TEST_CASE("a write does not wait for a backend that stalls or fails") {
  const int spares = GENERATE(0, 1);
  Remote remote("rs:4+2", 1, spares);
  remote.volume.backend(3).set(GENERATE(Mode::silent, Mode::failing_puts));
  const std::string contents = Random().bytes(3 * kPackSize);
  const InodeId file = remote.volume.make_file_of("new", contents);
  must(remote.volume->sync());
  for (const Pack& pack : remote.volume.packs_of(file)) {
    CHECK(pack.code.to_string() == (spares == 1 ? "rs:4+2" : "xcode:5"));
    for (int column = 0; column < pack.code.n; ++column) {
      CHECK(&remote.holder_of(pack, column) != &remote.volume.backend(3));
      CHECK(std::filesystem::file_size(remote.volume.path_of(pack, column)) == pack.fragment_size);
    }
  }
  remote.volume.backend(0).set(Mode::down);
  remote.volume.backend(1).set(Mode::down);
  REQUIRE_SAME_BYTES(must(remote.volume.read_all(file)), contents);
}

TEST_CASE("a write waits for a stalled backend that `survive` needs") {
  Remote remote("copies:3", 1);
  remote.volume.backend(1).set(Mode::silent);
  const InodeId file = remote.volume.make_file_of("new", "contents");
  auto synced = std::async(std::launch::async, [&] { return remote.volume->sync(); });
  REQUIRE(eventually([&] { return remote.volume->fleet().members()[1]->silence() > 1500ms; }));
  CHECK(synced.wait_for(0s) == std::future_status::timeout);
  remote.volume.backend(1).set(Mode::healthy);
  must(synced.get());
  CHECK(remote.volume.packs_of(file).at(0).code.n == 3);
}

}  // namespace
}  // namespace strewfs::test
