#include "tests/torture/crashes.h"

namespace strewfs::test::torture {

CrashPicker::CrashPicker(const SimSetup& setup, Ledger& ledger, std::uint64_t seed)
    : disk_(setup.disk()), backends_root_(setup.backends_root()), ledger_(ledger), random_(seed) {
  disk_.before_each_step([this](const SimDisk::Image& image, std::string_view verb,
                                const std::string& path) { consider(image, verb, path); });
}

void CrashPicker::consider(const SimDisk::Image& image, std::string_view verb,
                           const std::string& path) {
  constexpr std::size_t kSampleSize = 2;
  const std::scoped_lock lock(mutex_);
  const Floors floors = ledger_.floors();
  const bool follows_sync = std::exchange(last_sync_, floors.on_backends) != floors.on_backends;
  Sample& sample = follows_sync ? samples_[2] : samples_[follows_deletion_ ? 1 : 0];
  follows_deletion_ = verb == "remove" && path.starts_with(backends_root_);
  const std::uint64_t slot = sample.seen < kSampleSize ? sample.seen : random_.below(sample.seen);
  ++sample.seen;
  if (slot >= kSampleSize) return;
  sample.crashes.resize(std::max(sample.crashes.size(), slot + 1));
  sample.crashes[slot] = {fmt::format("before \"{} {}\"", verb, path), image, ledger_.tick(),
                          floors};
}

std::vector<Crash> CrashPicker::take() {
  Crash present{.when = "at the end", .floors = ledger_.floors()};
  present.image = disk_.image();
  present.tick = ledger_.tick();

  const std::scoped_lock lock(mutex_);
  std::vector<Crash> crashes;
  for (Sample& sample : std::exchange(samples_, {})) {
    std::ranges::move(sample.crashes, std::back_inserter(crashes));
  }
  crashes.push_back(std::move(present));
  return crashes;
}

}  // namespace strewfs::test::torture
