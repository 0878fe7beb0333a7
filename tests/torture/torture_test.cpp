#include <condition_variable>
#include <cstdlib>

#include "tests/support/catch.h"
#include "tests/torture/copies.h"
#include "tests/torture/life.h"
#include "tests/torture/shortages.h"

namespace strewfs::test::torture {
namespace {

using namespace std::chrono_literals;

// Ends the process if it is not told of progress for far longer than any step takes.
class Watchdog {
 public:
  explicit Watchdog(std::string remedy)
      : thread_([this, remedy = std::move(remedy)](const std::stop_token& stop) {
          std::unique_lock lock(mutex_);
          while (told_.wait_for(lock, stop, 3min, [&] { return std::exchange(moved_, false); })) {
          }
          require(stop.stop_requested(), "no call to hang for ever. " + remedy);
        }) {}

  void note_progress() {
    const std::scoped_lock lock(mutex_);
    moved_ = true;
    told_.notify_one();
  }

 private:
  std::mutex mutex_;
  std::condition_variable_any told_;
  bool moved_ = false;
  std::jthread thread_;
};

// Lives one life after another for `percent` of the test's time, and returns how many.
std::uint64_t repeat(int percent, const std::function<Status(std::uint64_t, Watchdog&)>& live) {
  const char* asked = secure_getenv("STREWFS_TORTURE_SECONDS");
  const Duration length = std::chrono::seconds(asked != nullptr ? std::stoll(asked) : 90);
  const Instant end = SteadyClock::now() + (length * percent / 100);
  std::uint64_t seed = process_seed();
  do {
    const std::string remedy = fmt::format("STREWFS_TEST_SEED={} begins with this volume.", seed);
    INFO(remedy);
    Watchdog watchdog(remedy);
    must(live(seed++, watchdog));
  } while (SteadyClock::now() < end);
  return seed - process_seed();
}

TEST_CASE("the promises hold while backends fail, stall, lie and fill up, and the process crashes",
          "[storms]") {
  Life::Tally tally;
  const std::uint64_t volumes = repeat(50, [&](std::uint64_t seed, Watchdog& watchdog) {
    return Life(seed, tally).run([&] { watchdog.note_progress(); });
  });
  fmt::print(stderr, "{} volumes, {} mounts, {} calls, {} crashes checked, {} calms\n", volumes,
             tally.mounts, tally.calls, tally.crashes, tally.calms);
  CHECK(tally.crashes > 0);
}

TEST_CASE("no old or diverged copy is believed", "[copies]") {
  CopyLife::Tally tally;
  const std::uint64_t volumes =
      repeat(25, [&](std::uint64_t seed, Watchdog&) { return CopyLife(seed, tally).run(); });
  fmt::print(stderr, "{} volumes, {} restores, {} forks decided, {} mounts refused\n", volumes,
             tally.restores, tally.forks, tally.refusals);
  CHECK(tally.restores > 0);
}

TEST_CASE("deleting files leads out of every full volume", "[shortages]") {
  ShortageLife::Tally tally;
  const std::uint64_t volumes = repeat(25, [&](std::uint64_t seed, Watchdog& watchdog) {
    return ShortageLife(seed, tally, [&] { watchdog.note_progress(); }).run();
  });
  fmt::print(stderr, "{} volumes, {} calls refused, {} syncs blocked, {} ways out\n", volumes,
             tally.refusals, tally.blockages, tally.ways_out);
  CHECK(tally.ways_out > 0);
}

}  // namespace
}  // namespace strewfs::test::torture
