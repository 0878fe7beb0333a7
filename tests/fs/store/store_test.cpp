#include <fcntl.h>

#include <atomic>
#include <future>

#include "base/interruption.h"
#include "erasure/geometry.h"
#include "tests/support/bytes.h"
#include "tests/support/catch.h"
#include "tests/support/eventually.h"
#include "tests/support/random.h"
#include "tests/support/test_volume.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;
using Mode = FaultyBackend::Mode;
using Seek = Contents::Seek;

constexpr std::uint64_t kPackSize = TestVolume::kPackSize;

// What a file should hold.
struct ModelFile {
  InodeId id = 0;
  std::string bytes;
  std::string map;  // For each byte, 'd' for data or zero for a hole.

  void resize(std::size_t size) {
    bytes.resize(size);
    map.resize(size);
  }
  void replace(std::size_t offset, const std::string& new_bytes, const std::string& new_map) {
    if (new_bytes.empty()) return;
    resize(std::max(bytes.size(), offset + new_bytes.size()));
    bytes.replace(offset, new_bytes.size(), new_bytes);
    map.replace(offset, new_map.size(), new_map);
  }
};

// Does the same random things to a volume's files and to their models.
class Exerciser {
 public:
  explicit Exerciser(TestVolume& volume) : volume_(volume) {
    // The first two are 32 ids apart, so they share a lock and the place for a tail.
    for (int i = 0; i < 34; ++i) {
      const InodeId id = volume.make_file(std::to_string(i));
      if (i == 0 || i >= 32) files_.push_back({id});
    }
  }

  void step() {
    ModelFile& file = any_file();
    const std::size_t offset = any_offset(file);
    switch (random_.below(10)) {
      case 0:
        must(volume_->attributes().update(file.id, {.size = offset}));
        file.resize(offset);
        break;
      case 1:
        punch(file, offset, any_size());
        break;
      case 2:
        share(any_file(), file, offset);
        break;
      case 3:
        check_seek(file, offset);
        break;
      default:
        write_run(file, offset);
    }
    check_range(file, excess(offset, random_.below(100)), any_size());
    check_range(file, any_offset(file), any_size());
    REQUIRE(must(volume_->attributes().get(file.id)).size == file.bytes.size());
    if (random_.one_in(40)) must(random_.one_in(2) ? volume_->sync() : volume_->fsync());
  }

  void check_everything() {
    for (const ModelFile& file : files_) {
      REQUIRE_SAME_BYTES(must(volume_.read_all(file.id)), file.bytes);
      REQUIRE(must(volume_->attributes().get(file.id)).allocated ==
              static_cast<std::uint64_t>(std::count(file.map.begin(), file.map.end(), 'd')));
    }
  }

 private:
  static constexpr std::size_t kLargestOffset = 600 * kKiB;

  ModelFile& any_file() { return files_[random_.below(files_.size())]; }

  std::size_t any_offset(const ModelFile& file) {
    if (random_.one_in(4) && file.bytes.size() < kLargestOffset) return file.bytes.size();
    const std::size_t offset = random_.below(kLargestOffset);
    return random_.one_in(3) ? round_up(offset, 128 * kKiB) : offset;
  }

  std::size_t any_size() {
    // Writes of a block and more skip the tail.
    if (random_.one_in(8)) return (128 * kKiB) + random_.below(3) - 1;
    return random_.between(1, std::array{10, 5000, 70'000, 600'000}[random_.below(4)]);
  }

  void write_run(ModelFile& file, std::size_t offset) {
    for (auto left = random_.between(1, 4); left > 0 && offset <= 2 * kLargestOffset; --left) {
      const std::size_t size = any_size();
      const std::string data = random_.one_in(2) ? random_.bytes(size) : random_.prose(size);
      must(volume_->files().write(file.id, offset, bytes_of(data)));
      file.replace(offset, data, std::string(size, 'd'));
      offset += size;
    }
  }

  void punch(ModelFile& file, std::size_t offset, std::size_t size) {
    must(volume_->files().allocate(must(volume_->attributes().get(file.id)),
                                   FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, size));
    const std::string zeros(std::min(size, excess(file.bytes.size(), offset)), '\0');
    file.replace(offset, zeros, zeros);
  }

  void share(const ModelFile& source, ModelFile& target, std::size_t offset) {
    const std::size_t from = random_.between(0, source.bytes.size());
    const std::size_t size = any_size();
    const std::string bytes = source.bytes.substr(from, size);
    REQUIRE(must(volume_->files().copy(source.id, from, target.id, offset, size)) == bytes.size());
    target.replace(offset, bytes, source.map.substr(from, size));
  }

  void check_seek(const ModelFile& file, std::size_t offset) {
    const auto seek = [&](Seek what) -> std::size_t {
      const Result<std::uint64_t> found = volume_->files().seek(file.id, offset, what);
      return errno_of(found) == ENXIO ? std::string::npos : must(found);
    };
    const std::size_t size = file.map.size();
    REQUIRE(seek(Seek::data) == file.map.find('d', offset));
    REQUIRE(seek(Seek::hole) ==
            (offset < size ? std::min(file.map.find('\0', offset), size) : std::string::npos));
  }

  void check_range(const ModelFile& file, std::size_t offset, std::size_t size) {
    CAPTURE(file.id, offset, size);
    REQUIRE_SAME_BYTES(must(volume_.read(file.id, offset, size)),
                       file.bytes.substr(std::min(offset, file.bytes.size()), size));
  }

  TestVolume& volume_;
  Random random_;
  std::vector<ModelFile> files_;
};

// A synced file that fills exactly one pack, with nothing of it left in memory.
struct SavedFile {
  explicit SavedFile(std::string_view code = "xcode:5") : volume(code) {
    must(volume->sync());
    volume.crash_and_reopen();
  }

  TestVolume volume;
  std::string contents = Random().bytes(kPackSize);
  InodeId id = volume.make_file_of("file", contents);
};

std::size_t data_calls(TestVolume& volume, FaultyBackend::Call call) {
  std::size_t calls = 0;
  for (std::size_t i = 0; i < volume.options().backends.size(); ++i) {
    calls += volume.backend(i).count(call, "data/");
  }
  return calls;
}

TEST_CASE("files agree with a model across syncs and crashes") {
  const std::string code = GENERATE("xcode:5", "rs:2+1");
  CAPTURE(code);
  TestVolume volume(code);
  Exerciser exerciser(volume);
  for (int round = 0; round < 4; ++round) {
    for (int step = 0; step < 80; ++step) {
      CAPTURE(round, step);
      exerciser.step();
    }
    exerciser.check_everything();
    must(round % 2 == 0 ? volume->fsync() : volume->sync());
    volume.options().store.compress = round != 1;
    volume.crash_and_reopen();
    exerciser.check_everything();
  }
}

TEST_CASE("a crash leaves each concurrent writer a prefix no shorter than what was synced") {
  struct Writer {
    InodeId file = 0;
    std::string contents;
    std::atomic<std::size_t> written = 0;
    std::size_t synced = 0;
    std::future<Status> outcome;
  };
  TestVolume volume;
  Random random;
  std::array<Writer, 4> writers;
  const auto append = [&volume](Writer& writer, Random own) -> Status {
    while (writer.written < writer.contents.size()) {
      const std::string piece =
          writer.contents.substr(writer.written, own.between(1, own.one_in(20) ? 200'000 : 3000));
      TRY(volume->files().write(writer.file, writer.written, bytes_of(piece)));
      const std::size_t earlier = own.between(0, writer.written += piece.size());
      const std::string back = TRY(volume.read(writer.file, earlier, 2000));
      if (back != writer.contents.substr(earlier, std::min(2000UL, writer.written - earlier))) {
        return fail(Fault::corrupt, "a writer read wrong bytes at {}", earlier);
      }
    }
    return {};
  };
  for (Writer& writer : writers) {
    writer.file = volume.make_file(std::to_string(random.next()));
    writer.contents = random.prose(kMiB) + random.bytes(2 * kMiB);
  }
  for (Writer& writer : writers) {
    writer.outcome =
        std::async(std::launch::async, append, std::ref(writer), Random(random.next()));
  }
  // Syncing ends early, so that the last commit falls among the writes.
  do {
    for (Writer& writer : writers) writer.synced = writer.written;
    must(random.one_in(2) ? volume->sync() : volume->fsync());
  } while (writers[0].synced < kMiB &&
           writers[0].outcome.wait_for(0s) != std::future_status::ready);
  for (Writer& writer : writers) must(writer.outcome.get());

  volume.crash_and_reopen();
  for (const Writer& writer : writers) {
    const std::string kept = must(volume.read_all(writer.file));
    CHECK(kept.size() >= writer.synced);
    REQUIRE_SAME_BYTES(kept, writer.contents.substr(0, kept.size()));
  }
}

TEST_CASE("a file reaches the largest offset and no further") {
  TestVolume volume;
  const InodeId file = volume.make_file("sparse");
  CHECK(errno_of(volume->files().write(file, Contents::kLargestFile - 2, bytes_of("end"))) ==
        EFBIG);
  must(volume->files().write(file, Contents::kLargestFile - 3, bytes_of("end")));
  must(volume->sync());
  volume.crash_and_reopen();
  CHECK(must(volume.read(file, Contents::kLargestFile - 4, 10)) == std::string("\0end", 4));
  CHECK(must(volume->files().seek(file, 0, Seek::data)) == Contents::kLargestFile - 3);
}

TEST_CASE("sharing and punching get through more extents than one step takes") {
  constexpr std::size_t kPieces = 4200;
  TestVolume volume;
  const InodeId source = volume.make_file("source");
  const InodeId target = volume.make_file("target");
  std::string wanted = Random().prose(2 * kPieces);
  for (std::size_t at = 0; at < wanted.size(); at += 2) {
    wanted[at] = '\0';
    must(volume->files().write(source, at + 1, bytes_of(wanted).subspan(at + 1, 1)));
  }
  for (std::size_t at = 0; at < wanted.size();) {
    const std::uint64_t copied = must(volume->files().copy(source, at, target, at, wanted.size()));
    REQUIRE(copied > 0);
    at += copied;
  }
  must(volume->files().allocate(must(volume->attributes().get(source)),
                                FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, wanted.size()));
  REQUIRE_SAME_BYTES(must(volume.read_all(source)), std::string(wanted.size(), '\0'));
  REQUIRE_SAME_BYTES(must(volume.read_all(target)), wanted);
}

TEST_CASE("a healthy small read is one get") {
  SavedFile file;
  REQUIRE_SAME_BYTES(must(file.volume.read(file.id, 300'000, 100)),
                     file.contents.substr(300'000, 100));
  CHECK(data_calls(file.volume, FaultyBackend::Call::get) == 1);
}

TEST_CASE("reads decode around as many bad backends as the parity, and name them beyond that") {
  SavedFile file(GENERATE("xcode:5", "rs:4+2", "copies:3"));
  const Mode mode = GENERATE(Mode::down, Mode::corrupting);
  file.volume.backend(0).set(mode, "data/");
  file.volume.backend(2).set(mode, "data/");
  REQUIRE_SAME_BYTES(must(file.volume.read_all(file.id)), file.contents);

  file.volume.backend(1).set(mode, "data/");
  file.volume.crash_and_reopen();
  const Error error = error_of(file.volume.read_all(file.id));
  CHECK(error.to_errno() == EIO);
  CHECK_THAT(error.message, says("\"file\"") && says("b0: ") && says("b1: ") && says("b2: "));
}

TEST_CASE("damage on every backend is survived while no stripe has more than the parity") {
  SavedFile file(GENERATE("xcode:5", "rs:4+2"));
  TestVolume& volume = file.volume;
  const Pack pack = volume.packs_of(file.id).at(0);
  const Geometry geometry(pack.code, pack.size, pack.cell_size);
  const auto damage = [&](std::uint64_t stripe, int column) {
    flip_byte(volume.path_of(pack, column), geometry.fragment_offset({stripe, column, 0}));
  };
  REQUIRE(geometry.stripes() >= 3);
  for (int column = 0; column < pack.code.n; ++column) damage(column / 2, column);
  REQUIRE_SAME_BYTES(must(volume.read_all(file.id)), file.contents);

  // A third in the first stripe costs only that stripe.
  damage(0, 2);
  volume.crash_and_reopen();
  CHECK(errno_of(volume.read(file.id, 0, 1)) == EIO);
  REQUIRE_SAME_BYTES(must(volume.read(file.id, geometry.stripe_size(), kPackSize)),
                     file.contents.substr(geometry.stripe_size()));
}

TEST_CASE("a pack is written narrower, and as safe, when backends fail") {
  TestVolume volume("rs:4+2");
  const Mode mode = GENERATE(Mode::down, Mode::failing_puts);
  volume.backend(1).set(mode);
  volume.backend(4).set(mode);
  const std::string contents = Random().bytes(kPackSize + 1000);
  const InodeId file = volume.make_file_of("file", contents);
  must(volume->sync());
  for (const Pack& pack : volume.packs_of(file)) CHECK(pack.code.to_string() == "rs:2+2");

  volume.backend(0).set(Mode::down, "data/");
  volume.backend(5).set(Mode::down, "data/");
  volume.crash_and_reopen();
  REQUIRE_SAME_BYTES(must(volume.read_all(file)), contents);
}

TEST_CASE("with too few backends data waits in the spool, and a later mount uploads it") {
  TestVolume volume;
  const int down = GENERATE(3, 5);
  for (int i = 0; i < down; ++i) volume.backend(i).set(Mode::down);
  REQUIRE(volume->fleet().check_all(10s));
  // More packs than stay in memory.
  const std::string contents = Random().bytes((8 * kPackSize) + 1000);
  const InodeId file = volume.make_file("file");
  for (std::size_t at = 0; at < contents.size(); at += 200'000) {
    must(volume->files().write(file, at, bytes_of(contents.substr(at, 200'000))));
  }
  REQUIRE_SAME_BYTES(must(volume.read_all(file)), contents);
  must(volume->fsync());

  volume.crash_and_reopen();
  CHECK_FALSE(volume->writable());
  CHECK(data_calls(volume, FaultyBackend::Call::put) == 0);
  REQUIRE_SAME_BYTES(must(volume.read_all(file)), contents);

  // The catalog's replicas are back, and still take no data.
  volume.crash();
  for (int i = 0; i < down; ++i) volume.backend(i).set(Mode::down, "data/");
  const Duration usual = std::exchange(volume.options().io_timeout, 1s);
  must(volume.open());
  CHECK(errno_of(volume->sync()) == EIO);
  REQUIRE_SAME_BYTES(must(volume.read_all(file)), contents);

  volume.crash();
  volume.options().io_timeout = usual;
  volume.set_all_backends(Mode::healthy);
  must(volume.open());
  must(volume->sync());
  volume.crash_and_reopen();
  CHECK(volume.spool_files().empty());
  REQUIRE_SAME_BYTES(must(volume.read_all(file)), contents);
}

TEST_CASE("a rotten spool file costs only the slice that rotted") {
  constexpr std::size_t kSlice = Pack::kSliceSize;
  TestVolume volume;
  volume.set_all_backends(Mode::down);
  const std::string contents = Random().bytes(4 * kSlice);
  const InodeId file = volume.make_file_of("file", contents);
  must(volume->fsync());
  volume.crash();
  REQUIRE(volume.spool_files().size() == 1);
  const std::string spooled = volume.spool_files()[0];
  std::size_t lost = 1;
  SECTION("a flipped byte") { flip_byte(spooled, kSlice + 5); }
  SECTION("a lost end") {
    lost = 3;
    std::filesystem::resize_file(spooled, contents.size() - 100);
  }
  const auto check_slices = [&] {
    for (std::size_t slice = 0; slice < 4; ++slice) {
      CAPTURE(slice);
      const Result<std::string> got = volume.read(file, slice * kSlice, kSlice);
      REQUIRE(errno_of(got) == (slice == lost ? EIO : 0));
      if (got) REQUIRE_SAME_BYTES(*got, contents.substr(slice * kSlice, kSlice));
    }
  };
  must(volume.open());
  check_slices();

  volume.crash();
  volume.set_all_backends(Mode::healthy);
  volume.options().fsync = Durability::backends;
  must(volume.open());
  for (std::size_t index = 0; index < 5; ++index)
    volume.backend(index).set(Mode::silent, "catalog/log");
  volume.make_file("later");
  std::array<std::atomic<bool>, 2> is_waiting{};
  std::vector<std::future<Status>> syncs;
  syncs.reserve(is_waiting.size());
  for (std::atomic<bool>& flag : is_waiting) {
    syncs.push_back(std::async(std::launch::async, [&] {
      const Interruption watch([&] {
        flag = true;
        return false;
      });
      return volume->fsync();
    }));
  }
  CHECK(eventually([&] { return is_waiting[0] && is_waiting[1]; }));
  volume.set_all_backends(Mode::healthy);
  for (std::future<Status>& sync : syncs) CHECK(error_of(sync.get()).fault == Fault::corrupt);
  must(volume->fsync());
  volume.crash_and_reopen();
  check_slices();
  CHECK(volume.spool_files() == std::vector{spooled + ".damaged"});

  must(volume->files().write(file, lost * kSlice,
                             bytes_of(contents).subspan(lost * kSlice, kSlice)));
  REQUIRE_SAME_BYTES(must(volume.read_all(file)), contents);
}

TEST_CASE("full backends refuse writes, save all that was accepted, and still allow deleting") {
  TestVolume volume;
  for (MemberSetup& backend : volume.options().backends) backend.capacity = 2 * kMiB;
  volume.crash_and_reopen();
  const InodeId file = volume.make_file("file");
  Random random;
  std::string accepted;
  while (true) {
    const std::string piece = random.bytes(150'000);
    const Status written = volume->files().write(file, accepted.size(), bytes_of(piece));
    if (errno_of(written) == ENOSPC) break;
    must(written);
    accepted += piece;
    REQUIRE(accepted.size() < 6 * kMiB);
  }
  CHECK(accepted.size() > 3 * kMiB);
  must(volume->sync());
  volume.crash_and_reopen();
  REQUIRE_SAME_BYTES(must(volume.read_all(file)), accepted);
  must(volume->tree().unlink({kRootInode, "file"}));
  must(volume->sync());
}

}  // namespace
}  // namespace strewfs::test
