#include <sys/stat.h>

#include <filesystem>
#include <set>

#include "base/text.h"
#include "base/units.h"
#include "fs/cli/ask.h"
#include "fs/cli/commands.h"
#include "fs/cli/output.h"

namespace strewfs {
namespace {

class Prefetcher {
 public:
  explicit Prefetcher(MountEntry mount) : mount_(std::move(mount)) {}

  // Passes over all but the mount's regular files.
  Status add(const struct stat& facts) {
    constexpr std::size_t kFilesAtOnce = 2048;
    if (!S_ISREG(facts.st_mode) || facts.st_dev != mount_.device) return {};
    if (facts.st_nlink > 1 && !linked_.insert(facts.st_ino).second) return {};
    waiting_.push_back(facts.st_ino);
    return waiting_.size() < kFilesAtOnce ? Status{} : flush();
  }

  Status flush() {
    for (std::uint64_t offset = 0; !waiting_.empty();) {
      const Json step =
          TRY(ask(mount_, {{"command", "prefetch"}, {"inodes", waiting_}, {"offset", offset}}));
      const auto done = std::min(step.at("files").get<std::ptrdiff_t>(), std::ssize(waiting_));
      waiting_.erase(waiting_.begin(), waiting_.begin() + done);
      offset = step.at("offset");
      files += done;
      bytes += step.at("bytes").get<std::uint64_t>();
      line_.show(fmt::format("staging: {}, {}", count_of(files, "file"), format_size(bytes)));
      first_use_ = std::min(first_use_, step.at("first_use").get<std::uint64_t>());
      if (step.at("evicted_use") >= first_use_) {  // The later files have pushed out the earlier.
        return fail(Fault::no_space,
                    "the files do not all fit into the cache, which is full at {}. Prefetch less, "
                    "or raise cache_size "
                    "and free space on the disk of state_dir.",
                    format_size(step.at("cached_bytes")));
      }
    }
    line_.show("");
    return {};
  }

  std::uint64_t files = 0;
  std::uint64_t bytes = 0;

 private:
  MountEntry mount_;
  std::vector<std::uint64_t> waiting_;
  std::set<std::uint64_t> linked_;
  std::uint64_t first_use_ = UINT64_MAX;
  ProgressLine line_;
};

}  // namespace

Result<Exit> run_prefetch(const PathArguments& arguments) {
  namespace files = std::filesystem;
  auto [mount, facts] = TRY(find_in_mount(arguments.path));
  Prefetcher prefetcher(mount);
  TRY(prefetcher.add(facts));
  if (S_ISDIR(facts.st_mode)) {
    std::error_code error;
    for (files::recursive_directory_iterator entry(arguments.path, error), end;
         !error && entry != end; entry.increment(error)) {
      // One that was deleted meanwhile needs no staging.
      if (lstat(entry->path().c_str(), &facts) == 0) TRY(prefetcher.add(facts));
    }
    if (error) return system_failure(error.value(), "cannot list all of " + quote(arguments.path));
  }
  TRY(prefetcher.flush());
  if (arguments.json) {
    fmt::print("{}\n", to_text({{"files", prefetcher.files}, {"bytes", prefetcher.bytes}}, 2));
  } else {
    fmt::print("Staged {}, {}.\n", count_of(prefetcher.files, "file"),
               format_size(prefetcher.bytes));
  }
  return Exit::success;
}

}  // namespace strewfs
