#include "fs/store/disk_cache.h"

#include <sys/stat.h>

#include "tests/support/bytes.h"
#include "tests/support/catch.h"
#include "tests/support/random.h"
#include "tests/support/scratch.h"

namespace strewfs::test {
namespace {

namespace fs = std::filesystem;
constexpr std::uint64_t kBlock = DiskCache::kBlock;

struct Sample {
  explicit Sample(PackId id, std::uint64_t size = (20 * kBlock) + 7)
      : pack{.id = id, .size = size, .fragments = {{.id = random_id()}}},
        contents(Random(id).bytes(size)) {}

  void store(DiskCache& cache, std::uint64_t from = 0, std::size_t size = SIZE_MAX) const {
    must(cache.store(pack, from, bytes_of(std::string_view(contents).substr(from, size))));
  }

  // A hit must have the right bytes.
  [[nodiscard]] bool hits(DiskCache& cache, std::uint64_t from = 0,
                          std::size_t size = SIZE_MAX) const {
    std::string out(std::min(size, pack.size - from), '?');
    if (!cache.read(pack, from, writable(out))) return false;
    REQUIRE_SAME_BYTES(out, contents.substr(from, size));
    return true;
  }

  Pack pack;
  std::string contents;
};

std::uint64_t disk_use(const std::string& folder) {
  std::uint64_t bytes = 0;
  for (const auto& file : fs::directory_iterator(folder)) {
    struct stat facts{};
    REQUIRE(stat(file.path().c_str(), &facts) == 0);
    bytes += facts.st_blocks * 512;
  }
  return bytes;
}

TEST_CASE("the cache keeps whole blocks, across mounts and never in clear") {
  const Scratch scratch;
  const Key key = Key::random();
  const Sample sample(1);
  {
    DiskCache cache(scratch / "cache", kGiB, key);
    CHECK_FALSE(sample.hits(cache, 0, 1));
    sample.store(cache, kBlock - 1, (2 * kBlock) + 2);
    sample.store(cache, 19 * kBlock);
  }
  DiskCache cache(scratch / "cache", kGiB, key);
  CHECK(sample.hits(cache, kBlock + 5, (2 * kBlock) - 5));
  CHECK(sample.hits(cache, 19 * kBlock));
  CHECK_FALSE(sample.hits(cache, kBlock - 1, 2));
  CHECK_FALSE(sample.hits(cache, 3 * kBlock, 1));
  const std::string file = read_file(fs::directory_iterator(scratch / "cache")->path());
  CHECK(file.find(sample.contents.substr(kBlock, 32)) == std::string::npos);
}

TEST_CASE("whatever happens to the cache's files is a miss") {
  const Scratch scratch;
  DiskCache cache(scratch / "cache", kGiB, Key::random());
  const Sample sample(1);
  sample.store(cache);
  const std::string file = fs::directory_iterator(scratch / "cache")->path();
  SECTION("a flipped bit") { flip_byte(file, Random().below(fs::file_size(file))); }
  SECTION("a lost end") { fs::resize_file(file, fs::file_size(file) - 1); }
  SECTION("moved blocks") {
    write_file(file, read_file(file).substr(kBlock + 16) + read_file(file));
  }
  SECTION("a deleted folder") { fs::remove_all(scratch / "cache"); }
  SECTION("the file of another pack with that id") {
    fs::remove(file);
    Sample other(2);
    other.pack.id = sample.pack.id;
    other.store(cache);
    fs::rename(fs::directory_iterator(scratch / "cache")->path(), file);
  }
  CHECK_FALSE(sample.hits(cache));
  sample.store(cache);
  CHECK(sample.hits(cache));
}

TEST_CASE("the cache stays within its size, and drops what was used longest ago") {
  const Scratch scratch;
  const Key key = Key::random();
  constexpr std::uint64_t kCapacity = 2 * kMiB;
  const Sample favourite(1);
  const Sample forgotten(2);
  {
    DiskCache cache(scratch / "cache", kCapacity, key);
    favourite.store(cache);
    forgotten.store(cache);
    for (PackId id = 3; id < 20; ++id) {
      Sample(id).store(cache);
      REQUIRE(favourite.hits(cache));
      REQUIRE(disk_use(scratch / "cache") <= kCapacity);
    }
    CHECK_FALSE(forgotten.hits(cache));
    CHECK(cache.counts().bytes > kCapacity / 2);
  }
  DiskCache smaller(scratch / "cache", kCapacity / 2, key);
  forgotten.store(smaller);
  CHECK(disk_use(scratch / "cache") <= kCapacity / 2);

  const Sample large(30, kCapacity);
  CHECK_THAT(error_of(smaller.store(large.pack, 0, bytes_of(large.contents))).message,
             says("cache_size"));
}

}  // namespace
}  // namespace strewfs::test
