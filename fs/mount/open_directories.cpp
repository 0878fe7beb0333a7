#include "fs/mount/open_directories.h"

namespace strewfs {

std::uint64_t OpenDirectories::add(const OpenDirectory& directory) {
  const std::scoped_lock lock(mutex_);
  directories_.emplace(++last_number_, directory);
  return last_number_;
}

OpenDirectory& OpenDirectories::at(std::uint64_t number) {
  const std::scoped_lock lock(mutex_);
  return directories_.at(number);
}

void OpenDirectories::remove(std::uint64_t number) {
  const std::scoped_lock lock(mutex_);
  directories_.erase(number);
}

}  // namespace strewfs
