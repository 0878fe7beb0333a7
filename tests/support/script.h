#pragma once

#include <atomic>
#include <map>
#include <string>
#include <vector>

#include "fs/volume/volume.h"

namespace strewfs::test {

// Each path of a volume, with its bytes. A directory's ends in a slash.
using FileTree = std::map<std::string, std::string>;

[[nodiscard]] Result<FileTree> read_tree(Volume& volume);

// "dir/ dir/file(12)": the paths, and the sizes of files that have bytes.
std::string describe(const FileTree& tree);

// Changes a volume one atomic call at a time, and notes each state that the volume should pass
// through. After a failure it does nothing more. For one thread, apart from `progress`.
class Script {
 public:
  // Indices into `states`.
  struct Progress {
    std::size_t begun = 0;
    std::size_t on_this_machine = 0;  // The last that a sync acknowledged.
    std::size_t on_backends = 0;

    bool operator==(const Progress&) const = default;
  };

  explicit Script(const FileTree& first = {}) : states_{first} {}

  // Later calls go to this volume, which must be in the last state.
  Script& on(Volume& volume);

  Script& make_directory(const std::string& path);
  Script& make_file(const std::string& path);
  Script& write(const std::string& path, std::uint64_t offset, const std::string& bytes);
  Script& truncate(const std::string& path, std::uint64_t size);
  Script& rename_file(const std::string& from, const std::string& to);
  Script& unlink(const std::string& path);

  // As durable as the volume's options say.
  Script& fsync();
  Script& sync(Durability durability = Durability::backends,
               Duration patience = std::chrono::seconds(60));

  [[nodiscard]] const Status& status() const { return status_; }
  [[nodiscard]] const std::vector<FileTree>& states() const { return states_; }
  [[nodiscard]] const FileTree& last() const { return states_.back(); }
  [[nodiscard]] Progress progress() const;

 private:
  Script& change(const std::function<void(FileTree&)>& expect, const std::function<Status()>& call);
  Script& acknowledge(Durability durability, const std::function<Status()>& call);
  [[nodiscard]] Status create(const std::string& path, std::uint32_t mode);
  [[nodiscard]] Result<Tree::Name> name_of(const std::string& path);
  [[nodiscard]] Result<InodeId> inode_of(const std::string& path);

  Volume* volume_ = nullptr;
  Status status_;
  std::vector<FileTree> states_;
  std::atomic<std::size_t> begun_ = 0;
  std::atomic<std::size_t> on_this_machine_ = 0;
  std::atomic<std::size_t> on_backends_ = 0;
};

}  // namespace strewfs::test
