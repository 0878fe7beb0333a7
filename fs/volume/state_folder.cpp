#include "fs/volume/state_folder.h"

#include <sys/stat.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>

#include "base/text.h"

namespace strewfs {
namespace {

// This boot, and this view of its processes and folders.
std::string system_identity() {
  std::string identity;
  std::ifstream("/proc/sys/kernel/random/boot_id") >> identity;
  for (const char* view : {"/proc/self/ns/pid", "/proc/self/ns/mnt"}) {
    std::error_code unknown;
    const std::string name = std::filesystem::read_symlink(view, unknown);
    if (unknown || identity.empty()) return {};
    identity += name;
  }
  return identity;
}

}  // namespace

std::string StateFolder::rescue_folder(Epoch epoch) const {
  return fmt::format("{}/rescued-{}", root_, replica::epoch_name(epoch));
}

Result<replica::Holder> StateFolder::identity() {
  utsname machine{};
  uname(&machine);
  replica::Holder self{.host = machine.nodename,
                       .state_dir = root_,
                       .system = system_identity(),
                       .pid = static_cast<std::uint32_t>(getpid())};
  const std::string path = root_ + "/identity";
  const Result<Buffer> stored = disk_.read_file(path, 0, 2 * self.state.size());
  if (!stored && stored.error().fault != Fault::not_found) return Failure(stored.error());
  if (!stored || !from_hex(text_of(stored->bytes()), self.state)) {
    self.state = random_id();
    TRY(disk_.replace_file(path, bytes_of(to_hex(self.state) + "\n")));
  }
  // A copy of the folder must not pass for the one that a running mount uses.
  if (struct stat file{}; stat(path.c_str(), &file) == 0) {
    for (std::size_t at = 0; at < sizeof file.st_ino; ++at)
      self.state.at(at) ^= static_cast<std::byte>(file.st_ino >> (8 * at));
  }
  return self;
}

Result<std::string> StateFolder::install_incoming() {
  std::string aside = fmt::format("{}/superseded-{}", root_, to_hex(random_id()).substr(0, 8));
  TRY(disk_.sync_folder(incoming()));
  if (const Status moved = disk_.rename(current(), aside); !moved) {
    if (moved.error().fault != Fault::not_found) return Failure(moved.error());
    aside.clear();
  }
  TRY(disk_.sync_folder(root_));
  TRY(disk_.rename(incoming(), current()));
  TRY(disk_.sync_folder(root_));
  return aside;
}

}  // namespace strewfs
