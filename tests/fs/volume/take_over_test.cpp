#include <shared_mutex>

#include "fs/volume/state_folder.h"
#include "tests/support/catch.h"
#include "tests/support/script.h"
#include "tests/support/sim_setup.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;
using Mode = FaultyBackend::Mode;

TEST_CASE("a second writer is refused by name until the first has closed") {
  const SimSetup first;
  const SimSetup second = first.another_machine("second");
  const auto volume = must(first.open());
  CHECK_THAT(error_of(second.open()).message,
             says(first.options().state_dir) && says("last seen") && says("--take-over"));
  must(Script().on(*volume).make_file("file").fsync().status());
  must(volume->close());
  CHECK(describe(must(read_tree(*must(second.open())))) == "file");
}

TEST_CASE("the writer that is taken over gets no acknowledgement, and its files are rescued") {
  const SimSetup first;
  SimSetup second = first.another_machine("second");
  second.options().take_over = true;
  // They have only b1 in common.
  first.backend(2).set(Mode::down);
  second.backend(0).set(Mode::down);

  auto loser = must(first.open());
  Script script;
  must(script.on(*loser).make_directory("dir").sync().status());
  const std::string rescued = StateFolder(first.disk(), first.options().state_dir)
                                  .rescue_folder(loser->head().position().epoch);
  const auto winner = must(second.open());
  const std::string contents = Random().bytes(5000);
  script.make_file("dir/unshipped").write("dir/unshipped", 0, contents);

  SECTION("while it runs") {
    CHECK_THAT(error_of(script.fsync().status()).message,
               says(second.options().state_dir) && says(rescued));
    CHECK(errno_of(Script().on(*loser).make_file("more").status()) == EROFS);
    CHECK_FALSE(loser->close());
  }
  SECTION("when it mounts again after a power cut") {
    first.set_all_backends(Mode::down);
    must(script.sync(Durability::local).status());
    loser.reset();
    Random random;
    must(winner->close());
    const SimSetup rebooted = first.on(first.disk().image());
    rebooted.disk().reboot(random);
    CHECK(describe(must(read_tree(*must(rebooted.open())))) == "dir/");
  }
  CHECK((read_file(rescued + "/files/dir/unshipped") == contents));
  CHECK(describe(must(read_tree(*must(first.another_machine("third").recover())))) == "dir/");
}

// A machine that takes the volume over again and again, and adds files until it is fenced.
class Rival {
 public:
  Rival(const SimSetup& volume, std::string name, std::uint64_t seed)
      : setup_(volume.another_machine(name)), name_(std::move(name)), random_(seed) {
    setup_.options().take_over = true;
  }

  void take_turn() {
    flap();
    const auto volume = setup_.open();
    if (!volume || !(*volume)->writable()) return;
    for (std::uint64_t files = random_.between(1, 6); files > 0; --files) {
      if (random_.one_in(3)) flap();
      Script script;
      script.on(**volume).make_file(fmt::format("{}-{}", name_, made_++));
      if (!script.sync(Durability::backends, 0s).status()) return;
      acknowledged_.push_back(read_tree(**volume).value());
    }
    std::this_thread::sleep_for(std::chrono::microseconds(random_.below(5000)));
  }

  // The tree that it saw at each acknowledgement.
  [[nodiscard]] const std::vector<FileTree>& acknowledged() const { return acknowledged_; }

 private:
  // Its way to one backend breaks, wholly or for some objects, and the others mend.
  void flap() {
    const std::array<const char*, 3> prefixes = {"", replica::kClaimsFolder, replica::kLogFolder};
    setup_.set_all_backends(Mode::healthy);
    const Mode mode = random_.one_in(2) ? Mode::down : Mode::failing_puts;
    FaultyBackend& backend = setup_.backend(static_cast<int>(random_.below(3)));
    if (!random_.one_in(4)) backend.set(mode, prefixes.at(random_.below(prefixes.size())));
  }

  SimSetup setup_;
  std::string name_;
  Random random_;
  int made_ = 0;
  std::vector<FileTree> acknowledged_;
};

TEST_CASE("two writers that race through take-overs never both have their own history confirmed") {
  constexpr std::size_t kAcknowledgementsEach = 30;
  constexpr int kMostTurns = 1000;
  Random random;
  const SimSetup setup;
  std::array rivals{Rival(setup, "a", random.next()), Rival(setup, "b", random.next())};
  {
    std::atomic<int> wanting = 2;
    std::shared_mutex arena;
    std::vector<std::jthread> threads;
    threads.reserve(rivals.size());
    for (Rival& rival : rivals) {
      threads.emplace_back([&] {
        bool has_enough = false;
        int fruitless_turns = 0;
        for (int turn = 0; turn < kMostTurns && wanting > 0; ++turn) {
          const std::size_t before = rival.acknowledged().size();
          // Two that fence each other at every turn get nowhere, so now and then one goes alone.
          if (fruitless_turns < 4) {
            const std::shared_lock together(arena);
            rival.take_turn();
          } else {
            const std::scoped_lock alone(arena);
            rival.take_turn();
          }
          fruitless_turns = rival.acknowledged().size() > before ? 0 : fruitless_turns + 1;
          if (rival.acknowledged().size() < kAcknowledgementsEach) continue;
          if (!std::exchange(has_enough, true)) --wanting;
        }
      });
    }
  }

  // Files are only added, so in one history each tree includes every smaller one.
  std::vector<FileTree> trees;
  for (const Rival& rival : rivals) {
    REQUIRE(rival.acknowledged().size() >= kAcknowledgementsEach);
    trees.insert(trees.end(), rival.acknowledged().begin(), rival.acknowledged().end());
  }
  std::ranges::sort(trees, {}, &FileTree::size);
  setup.disk().erase(setup.folder(static_cast<int>(random.below(3))));
  trees.push_back(must(read_tree(*must(setup.recover()))));
  for (std::size_t later = 1; later < trees.size(); ++later) {
    CAPTURE(describe(trees[later - 1]), describe(trees[later]));
    REQUIRE(std::ranges::includes(trees[later], trees[later - 1]));
  }
}

}  // namespace
}  // namespace strewfs::test
