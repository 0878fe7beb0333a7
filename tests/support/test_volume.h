#pragma once

#include <memory>
#include <string>
#include <vector>

#include "fs/volume/volume.h"
#include "tests/support/faulty_backend.h"
#include "tests/support/scratch.h"

namespace strewfs::test {

// A volume on temporary folders, with small packs, and backends named "b0", "b1" and so on.
// Its `fsync` is local, so tests choose between that and `sync`. Helpers that return no Result fail
// the test on an error, so they are for the test's own thread.
class TestVolume {
 public:
  static constexpr std::uint64_t kPackSize = 512 * kKiB;
  static constexpr Caller kOwner{.uid = 1000, .gid = 100, .umask = 022};

  // Only the options; `create` makes the volume.
  struct Unmade {};
  explicit TestVolume(Unmade, std::string_view code = "xcode:5", int spare_backends = 0);

  // Made and open, on one backend for each column. It must survive the code's parity.
  explicit TestVolume(std::string_view code = "xcode:5");

  // Changes take effect at the next `create` or `open`.
  [[nodiscard]] VolumeOptions& options() { return options_; }

  [[nodiscard]] Status create(const std::function<Status()>& save_key = [] { return Status{}; });
  [[nodiscard]] Status open();

  // Abandons what is not synced.
  void crash() { volume_.reset(); }
  void crash_and_reopen();

  Volume& operator*() { return *volume_; }
  Volume* operator->() { return volume_.get(); }

  // A regular file or a directory. The reference that it comes with is kept.
  InodeId make_file(const std::string& name, InodeId parent = kRootInode);
  InodeId make_directory(const std::string& name, InodeId parent = kRootInode);

  InodeId make_file_of(const std::string& name, std::string_view contents);
  [[nodiscard]] Result<std::string> read(InodeId file, std::uint64_t offset, std::size_t size);
  [[nodiscard]] Result<std::string> read_all(InodeId file);

  // The packs that a synced file uses, in its order.
  [[nodiscard]] std::vector<Pack> packs_of(InodeId file);

  [[nodiscard]] FaultyBackend& backend(std::size_t index) { return *backends_.at(index); }
  void set_all_backends(FaultyBackend::Mode mode);

  // Paths, for tests that look at or damage what is stored.
  [[nodiscard]] const std::string& folder(std::size_t backend) const {
    return options_.backends.at(backend).location;
  }
  [[nodiscard]] std::string path_of(const Pack& pack, std::size_t column);
  [[nodiscard]] std::vector<std::string> spool_files() const;

 private:
  Scratch scratch_;
  std::vector<std::shared_ptr<FaultyBackend>> backends_;
  VolumeOptions options_;
  std::unique_ptr<Volume> volume_;
};

}  // namespace strewfs::test
