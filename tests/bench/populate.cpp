// Fills a volume for the benchmark, far faster than a mount could.
// Usage: populate CONFIG files COUNT IN_FOLDER
//        populate CONFIG overwrites COUNT

#include <string>
#include <vector>

#include "base/log.h"
#include "fs/cli/open_volume.h"

namespace strewfs {
namespace {

Status make_files(Volume& volume, std::uint64_t count, std::uint64_t in_folder) {
  InodeId directory = kRootInode;
  for (std::uint64_t number = 0; number < count; ++number) {
    if (number % in_folder == 0) {
      const std::string name = fmt::format("folder-{}", number / in_folder);
      directory = TRY(volume.tree().create({kRootInode, name}, {S_IFDIR | 0755}, {})).id;
    }
    const std::string name = fmt::format("file-{}", number);
    const InodeId file = TRY(volume.tree().create({directory, name}, {S_IFREG | 0644}, {})).id;
    TRY(volume.files().write(file, 0, bytes_of(fmt::format("{:0100}", number))));
    volume.references().release(file, 1);
  }
  return {};
}

Status overwrite(Volume& volume, std::uint64_t count) {
  constexpr std::uint64_t kSpacing = 256;
  constexpr std::uint64_t kPrimeStride = 7919;
  const InodeId file =
      TRY(volume.tree().create({kRootInode, "scattered"}, {S_IFREG | 0644}, {})).id;
  Buffer noise(kMiB);
  fill_random(noise.bytes());
  for (std::uint64_t offset = 0; offset < count * kSpacing; offset += kMiB) {
    TRY(volume.files().write(file, offset, noise.bytes()));
  }
  for (std::uint64_t number = 0; number < count; ++number) {
    TRY(volume.files().write(file, number * kPrimeStride % count * kSpacing,
                             noise.bytes().first(64)));
  }
  return {};
}

Status populate(const std::vector<std::string>& words) {
  const bool files = words.size() == 4 && words[1] == "files";
  if (!files && (words.size() != 3 || words[1] != "overwrites")) {
    return fail(Fault::invalid, "usage: populate CONFIG files COUNT IN_FOLDER | overwrites COUNT");
  }
  const Config config = TRY(load_config(words[0]));
  const auto volume = TRY(Volume::open(TRY(volume_options(config, TRY(load_key(config, {}))))));
  const std::uint64_t count = std::stoull(words[2]);
  TRY(files ? make_files(*volume, count, std::stoull(words[3])) : overwrite(*volume, count));
  return volume->close();
}

}  // namespace
}  // namespace strewfs

int main(int argc, char** argv) {
  const strewfs::Status done = strewfs::populate({argv + 1, argv + argc});
  if (!done) strewfs::log::error("{}", done.error().describe());
  return done ? 0 : 1;
}
