#include "tests/support/sim_setup.h"

#include <numeric>

#include "backends/directory.h"
#include "fs/volume/create.h"

namespace strewfs::test {

using namespace std::chrono_literals;

SimSetup::SimSetup(int backends, int survive) {
  constexpr int kMostBackends = 8;
  for (int number = 0; number < kMostBackends; ++number) disk_->add_device(folder(number));
  options_.state_dir = *scratch_ / "state";
  disk_->add_device(options_.state_dir);
  options_.key = Key::random();
  options_.store.pack_size = 512 * kKiB;
  std::vector<int> numbers(backends);
  std::iota(numbers.begin(), numbers.end(), 0);
  configure(numbers, survive);
  const Status created = create_volume(options_, kOwner, [] { return Status{}; });
  require(created.has_value(), created ? "" : "a new volume, but " + created.error().message);
}

void SimSetup::configure(std::vector<int> backends, int survive) {
  numbers_ = std::move(backends);
  const int width = static_cast<int>(numbers_.size());
  options_.disk = disk_.get();
  options_.store.policy.target = {.survive = survive,
                                  .code = CodeSpec::best_for(width - survive, width)};
  options_.backends.clear();
  backends_.clear();
  for (const int number : numbers_) {
    // A call that a closed volume left behind must still find its disk.
    const std::shared_ptr<Backend> directory(
        make_directory_backend(*disk_, folder(number)).release(),
        [keep = disk_](const Backend* backend) { delete backend; });
    backends_[number] = std::make_shared<FaultyBackend>(directory);
    options_.backends.push_back({fmt::format("b{}", number), folder(number), backends_[number]});
  }
}

SimSetup SimSetup::on(SimDisk::Image image) const {
  SimSetup copy = *this;
  copy.disk_ = std::make_shared<SimDisk>(std::move(image));
  copy.configure(numbers_, options_.store.policy.target.survive);
  return copy;
}

SimSetup SimSetup::another_machine(const std::string& name) const {
  SimSetup copy = *this;
  copy.options_.state_dir = *scratch_ / name;
  disk_->add_device(copy.options_.state_dir);
  copy.configure(numbers_, options_.store.policy.target.survive);
  return copy;
}

void SimSetup::set_all_backends(FaultyBackend::Mode mode, const std::string& prefix) const {
  for (const int number : numbers_) backend(number).set(mode, prefix);
}

std::string SimSetup::folder(int backend) const {
  return fmt::format("{}/b{}", backends_root(), backend);
}

std::size_t SimSetup::count(FaultyBackend::Call call, std::string_view prefix) const {
  std::size_t total = 0;
  for (const int number : numbers_) total += backend(number).count(call, prefix);
  return total;
}

Result<std::unique_ptr<Volume>> SimSetup::recover() const {
  disk_->add_device(options_.state_dir);
  VolumeOptions options = options_;
  options.take_over = true;
  return Volume::open(options);
}

Result<std::unique_ptr<Volume>> SimSetup::open_at(replica::Moment moment) const {
  SimSetup viewer = another_machine("past");
  viewer.options_.access = Access::inspect;
  viewer.options_.at = moment;
  return viewer.open();
}

bool await_snapshot(const Volume& volume) {
  return eventually([&] {
    return volume.replication().shipper->archive_state().snapshot == volume.head().sequence();
  });
}

}  // namespace strewfs::test
