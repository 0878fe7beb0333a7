#pragma once

#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "base/disk.h"
#include "tests/support/random.h"

namespace strewfs::test {

class SimVfs;

// A Disk in memory whose power can be cut. It keeps no more than disk.h promises: each unsynced
// write and each unsynced name meets its own fate. A "step" is a call that changes or syncs
// something. Safe to call from many threads.
class SimDisk final : public Disk {
 public:
  using NodeId = std::uint64_t;

  struct Contents {
    std::string bytes;  // Zeros follow, up to the size.
    std::uint64_t size = 0;

    void write(std::uint64_t offset, std::string_view data);
    void resize(std::uint64_t new_size);
  };

  // Without bytes, the file is resized to the offset.
  struct Write {
    std::uint64_t offset = 0;
    std::shared_ptr<const std::string> bytes;
  };

  // A create has no `from`, and a remove no `to`.
  struct Naming {
    std::string from;
    std::string to;
    NodeId node = 0;
  };

  struct Node {
    bool is_folder = false;
    NodeId device = 0;
    // Shared with images until they are written to.
    std::shared_ptr<Contents> contents;
    std::shared_ptr<Contents> synced_contents;
    std::vector<Write> writes;
    std::map<std::string, NodeId> names;
    std::map<std::string, NodeId> synced_names;
    std::vector<Naming> namings;
  };

  // All that is on the disk at one moment, and what of it is synced. Cheap to copy.
  using Image = std::vector<std::shared_ptr<Node>>;

  // What SQLite needs beyond a File.
  class Handle : public File {
   public:
    [[nodiscard]] virtual NodeId id() const = 0;
    [[nodiscard]] virtual Result<std::uint64_t> size() = 0;
  };

  // It runs inside the disk, so it must not call it.
  using Watcher = std::function<void(const Image&, std::string_view verb, const std::string& path)>;
  using SyncFilter = std::function<bool(const std::string& path, bool is_folder)>;
  using CloseFilter = std::function<int(const std::string& path)>;

  SimDisk();
  explicit SimDisk(Image image);
  ~SimDisk() override;

  // Makes a folder that is a device: it has its own space, and may have its own power.
  void add_device(const std::string& path);

  [[nodiscard]] Image image() const;
  void before_each_step(Watcher watcher);

  // These syncs will report success and do nothing.
  void ignore_syncs(SyncFilter filter);

  // Closing a file that is open for writing fails with the errno that `filter` returns, unless that
  // is zero. Like a failed upload, it loses what was written since the file was opened.
  void fail_closes(CloseFilter filter);

  // From now on `space` reports a size of zero, as ramfs does.
  void hide_size();

  // That many steps still succeed. Then every call fails until `reboot`.
  void cut_power_after(std::size_t steps);
  [[nodiscard]] bool has_power() const;

  // Drops, keeps or tears all that is unsynced, except on the devices that `kept_power`, where it
  // stays unsynced. Files that were open stay dead.
  void reboot(Random& random, const std::set<std::string>& kept_power = {});

  // For tests that look at or damage what is stored. These are durable at once, and no steps.
  [[nodiscard]] std::map<std::string, std::string> files_under(const std::string& folder) const;
  void plant(const std::string& path, std::string_view contents);
  void erase(const std::string& path);

  [[nodiscard]] Result<std::unique_ptr<Handle>> open_handle(const std::string& path, Mode mode);

  Result<std::unique_ptr<File>> open(const std::string& path, Mode mode) override;
  Status rename(const std::string& from, const std::string& to) override;
  Status remove(const std::string& path) override;
  Status make_folder(const std::string& path) override;
  Status sync_folder(const std::string& path) override;
  Result<std::vector<Listed>> list(const std::string& path) override;
  Result<DiskSpace> space(const std::string& path) override;
  [[nodiscard]] const char* sqlite_vfs() const override;

 private:
  class OpenFile;

  // These need the mutex.
  [[nodiscard]] Status check_power() const;
  [[nodiscard]] Status step(std::string_view verb, const std::string& path);
  [[nodiscard]] Result<NodeId> find(const std::string& path) const;
  [[nodiscard]] Result<NodeId> find_folder(const std::string& path) const;
  [[nodiscard]] Node& edit(NodeId id);
  [[nodiscard]] NodeId add_node(bool is_folder, NodeId parent);
  [[nodiscard]] NodeId plant_node(const std::string& path, bool is_folder);
  void change_name(NodeId folder, const Naming& naming);

  mutable std::mutex mutex_;
  Image nodes_;  // The root is first.
  std::uint64_t boots_ = 0;
  bool has_power_ = true;
  std::optional<std::size_t> steps_left_;
  Watcher watcher_;
  SyncFilter ignored_syncs_;
  CloseFilter failed_closes_;
  bool hides_size_ = false;
  std::unique_ptr<SimVfs> vfs_;
};

}  // namespace strewfs::test
