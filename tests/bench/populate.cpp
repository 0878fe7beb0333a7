// Fills a volume with small files for the benchmark, far faster than a mount could.
// Usage: populate CONFIG COUNT

#include <string>

#include "base/log.h"
#include "fs/cli/volume_options.h"

namespace strewfs {
namespace {

constexpr std::uint64_t kFilesInDirectory = 1000;

Status populate(const std::string& config_path, std::uint64_t count) {
  const Config config = TRY(load_config(config_path));
  const auto volume = TRY(Volume::open(TRY(volume_options(config, TRY(load_key(config, {}))))));
  InodeId directory = kRootInode;
  for (std::uint64_t number = 0; number < count; ++number) {
    if (number % kFilesInDirectory == 0) {
      const std::string name = fmt::format("folder-{}", number / kFilesInDirectory);
      directory = TRY(volume->tree().create({kRootInode, name}, {S_IFDIR | 0755}, {})).id;
    }
    const std::string name = fmt::format("file-{}", number);
    const InodeId file = TRY(volume->tree().create({directory, name}, {S_IFREG | 0644}, {})).id;
    TRY(volume->files().write(file, 0, bytes_of(fmt::format("{:0100}", number))));
    volume->references().release(file, 1);
  }
  return volume->close();
}

}  // namespace
}  // namespace strewfs

int main(int argc, char** argv) {
  const strewfs::Status done =
      argc == 3 ? strewfs::populate(argv[1], std::stoull(argv[2]))
                : strewfs::fail(strewfs::Fault::invalid, "usage: populate CONFIG COUNT");
  if (!done) strewfs::log::error("{}", done.error().describe());
  return done ? 0 : 1;
}
