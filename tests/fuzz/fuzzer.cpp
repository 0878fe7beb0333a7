// libFuzzer's entry. STREWFS_FUZZ_TARGET chooses the target; without it, their names are printed.
#include <fmt/core.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>

#include "tests/fuzz/targets.h"
#include "tests/support/scratch.h"

namespace {

bool (*run_target)(std::string_view) = nullptr;

}  // namespace

// NOLINTBEGIN(readability-identifier-naming, readability-non-const-parameter): libFuzzer's names.

// The last argument is the corpus, which gets the seeds.
extern "C" int LLVMFuzzerInitialize(int* count, char*** arguments) {
  using strewfs::test::fuzz::Target;
  const std::vector<Target> targets = strewfs::test::fuzz::targets();
  const char* name = secure_getenv("STREWFS_FUZZ_TARGET");
  const auto chosen = std::ranges::find(targets, name != nullptr ? name : "", &Target::name);
  if (chosen == targets.end()) {
    for (const Target& target : targets) fmt::print("{}\n", target.name);
    std::ignore = std::fflush(stdout);
    std::quick_exit(2);
  }
  run_target = chosen->run;
  const std::string corpus = (*arguments)[*count - 1];
  for (std::size_t at = 0; at < chosen->seeds.size() && std::filesystem::is_directory(corpus); ++at)
    strewfs::test::write_file(fmt::format("{}/seed-{}", corpus, at), chosen->seeds[at]);
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  run_target({reinterpret_cast<const char*>(data), size});
  return 0;
}

// NOLINTEND(readability-identifier-naming, readability-non-const-parameter)
