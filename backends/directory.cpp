#include "backends/directory.h"

#include <mutex>
#include <set>

namespace strewfs {
namespace {

class DirectoryBackend final : public Backend {
 public:
  DirectoryBackend(Disk& disk, std::string root) : disk_(disk), root_(std::move(root)) {}

  Status create(std::stop_token /*stop*/) override { return disk_.make_folders(root_); }

  Status put(const std::string& name, Bytes bytes, std::stop_token /*stop*/) override {
    Status stored = store(name, bytes);
    if (stored || stored.error().fault != Fault::failed) return stored;
    // Some FUSE filesystems, such as rclone's, report a full remote as EIO.
    const Result<DiskSpace> left = disk_.space(root_);
    if (!left || !left->is_known() || left->free >= bytes.size()) return stored;
    return fail(Fault::no_space, "{}. Its filesystem is full; free some space on it",
                stored.error().message);
  }

  Result<Buffer> get(const std::string& name, std::uint64_t offset, std::uint64_t length,
                     std::stop_token /*stop*/) override {
    return disk_.read_file(path_of(name), offset, length);
  }

  Status remove(const std::string& name, std::stop_token /*stop*/) override {
    return disk_.remove(path_of(name));
  }

  Result<std::vector<Listed>> list(const std::string& folder, std::stop_token /*stop*/) override {
    auto names = disk_.list(path_of(folder));
    if (!names && names.error().fault == Fault::not_found) return {};
    return names;
  }

  Result<std::optional<DiskSpace>> space(std::stop_token /*stop*/) override {
    const DiskSpace space = TRY(disk_.space(root_));
    return space.is_known() ? std::optional(space) : std::nullopt;
  }

 private:
  static constexpr std::size_t kMostKnownFolders = 4096;

  [[nodiscard]] std::string path_of(const std::string& name) const { return root_ + "/" + name; }

  Status store(const std::string& name, Bytes bytes) {
    // A new name needs no draft and no rename, which saves a sync.
    const auto create = [&]() -> Status {
      TRY(make_parents(name));
      return disk_.create_file(path_of(name), bytes);
    };
    Status made = create();
    if (!made && made.error().fault == Fault::not_found) {
      // A folder has vanished. If all has, this is the bare mount point of an unplugged disk.
      forget_folders();
      if (TRY(disk_.list(root_)).empty()) return made;
      made = create();
    }
    if (!made && made.error().fault == Fault::exists) {
      return disk_.replace_file(path_of(name), bytes);
    }
    return made;
  }

  // That a folder exists does not show that it is durable: another thread, or a process that was
  // killed, may have made it a moment ago. So each is synced once before its first use.
  Status make_parents(const std::string& name) {
    for (std::size_t slash = name.find('/'); slash != std::string::npos;
         slash = name.find('/', slash + 1)) {
      const std::string folder = path_of(name.substr(0, slash));
      std::unique_lock lock(mutex_);
      if (durable_folders_.contains(folder)) continue;
      lock.unlock();
      if (Status made = disk_.make_folder(folder); !made && made.error().fault != Fault::exists) {
        return made;
      }
      TRY(disk_.sync_folder(parent_of(folder)));
      lock.lock();
      if (durable_folders_.size() == kMostKnownFolders) durable_folders_.clear();
      durable_folders_.insert(folder);
    }
    return {};
  }

  void forget_folders() {
    const std::scoped_lock lock(mutex_);
    durable_folders_.clear();
  }

  Disk& disk_;
  std::string root_;
  std::mutex mutex_;
  std::set<std::string> durable_folders_;
};

}  // namespace

std::unique_ptr<Backend> make_directory_backend(Disk& disk, std::string root) {
  return std::make_unique<DirectoryBackend>(disk, std::move(root));
}

}  // namespace strewfs
