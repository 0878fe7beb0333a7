#pragma once

#include <memory>
#include <string>
#include <vector>

#include "fs/volume/volume.h"
#include "tests/support/eventually.h"
#include "tests/support/faulty_backend.h"
#include "tests/support/scratch.h"
#include "tests/support/sim_disk.h"

namespace strewfs::test {

// One machine's config for a volume on a SimDisk, where state_dir and each backend is a device.
// Backend 0 is called "b0", and so on. The paths are free on the real disk too, since that is where
// a rescue writes.
class SimSetup {
 public:
  static constexpr Caller kOwner{.uid = 1000, .gid = 100, .umask = 022};

  // Creates the volume, and leaves it closed.
  explicit SimSetup(int backends = 3, int survive = 1);

  // The same config on a disk of its own.
  [[nodiscard]] SimSetup on(SimDisk::Image image) const;

  // An empty state_dir, and its own connections to the same backends.
  [[nodiscard]] SimSetup another_machine(const std::string& name) const;

  // Lists these backends, with the widest code that they allow.
  void configure(std::vector<int> backends, int survive);

  [[nodiscard]] VolumeOptions& options() { return options_; }
  [[nodiscard]] const VolumeOptions& options() const { return options_; }
  [[nodiscard]] SimDisk& disk() const { return *disk_; }
  [[nodiscard]] const std::vector<int>& backends() const { return numbers_; }
  [[nodiscard]] FaultyBackend& backend(int number) const { return *backends_.at(number); }
  void set_all_backends(FaultyBackend::Mode mode, const std::string& prefix = "") const;

  [[nodiscard]] std::string backends_root() const { return *scratch_ / "backends"; }
  [[nodiscard]] std::string folder(int backend) const;
  [[nodiscard]] std::string path(int backend, const std::string& object) const {
    return folder(backend) + "/" + object;
  }

  // Calls to all backends so far.
  [[nodiscard]] std::size_t count(FaultyBackend::Call call, std::string_view prefix = "") const;

  [[nodiscard]] Result<std::unique_ptr<Volume>> open() const { return Volume::open(options_); }

  // Opens with nothing but the config and the key: state_dir is erased, and the claim taken over.
  [[nodiscard]] Result<std::unique_ptr<Volume>> recover() const;

  // Opens the volume as it was, on another machine.
  [[nodiscard]] Result<std::unique_ptr<Volume>> open_at(replica::Moment moment) const;

 private:
  std::shared_ptr<Scratch> scratch_ = std::make_shared<Scratch>();
  std::shared_ptr<SimDisk> disk_ = std::make_shared<SimDisk>();
  std::vector<int> numbers_;
  std::map<int, std::shared_ptr<FaultyBackend>> backends_;
  VolumeOptions options_;
};

// Waits until a snapshot covers the writer's newest record.
[[nodiscard]] bool await_snapshot(const Volume& volume);

}  // namespace strewfs::test
