#include <condition_variable>
#include <cstdlib>

#include "tests/support/catch.h"
#include "tests/torture/life.h"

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

TEST_CASE(
    "the promises hold while backends fail, stall, lie and fill up, and the process crashes") {
  const char* asked = secure_getenv("STREWFS_TORTURE_SECONDS");
  const std::chrono::seconds length(asked != nullptr ? std::stoll(asked) : 60);
  const Instant end = SteadyClock::now() + length;
  Life::Tally tally;
  std::uint64_t seed = process_seed();
  do {
    const std::string remedy = fmt::format("STREWFS_TEST_SEED={} begins with this volume.", seed);
    INFO(remedy);
    Watchdog watchdog(remedy);
    must(Life(seed, tally).run([&] { watchdog.note_progress(); }));
    ++seed;
  } while (SteadyClock::now() < end);
  fmt::print(stderr, "{} volumes, {} mounts, {} calls, {} crashes checked, {} calms\n",
             seed - process_seed(), tally.mounts, tally.calls, tally.crashes, tally.calms);
  CHECK(tally.crashes > 0);
}

}  // namespace
}  // namespace strewfs::test::torture
