#pragma once

#include <atomic>
#include <functional>
#include <mutex>
#include <set>
#include <string>

#include "backends/sftp/session.h"

namespace strewfs::sftp {

// All that changes what lies under one root. Safe to call from many threads, each with its session.
class Writer {
 public:
  explicit Writer(std::string root) : root_(std::move(root)) {}

  [[nodiscard]] const std::string& root() const { return root_; }
  [[nodiscard]] std::string path_of(std::string_view name) const;

  // Changes whenever a file was removed or replaced.
  [[nodiscard]] std::uint64_t generation() const { return generation_; }

  // As in Backend. Between `create` and the put of the marker, folders are made without one.
  [[nodiscard]] Status create(Session& session);
  [[nodiscard]] Status remove(Session& session, const std::string& name);

  // Calls `next` once, as soon as a request sent from there would find the whole object.
  [[nodiscard]] Status put(Session& session, const std::string& name, Bytes bytes,
                           const std::function<void()>& next);

 private:
  class Put;

  [[nodiscard]] Status make_root(Session& session, const std::string& path);
  [[nodiscard]] Status sync_folder(Session& session, const std::string& path);
  [[nodiscard]] Status finish_folder_sync(const std::string& path, Pending syncing);
  [[nodiscard]] bool is_trouble(const Refusal& refusal) const;
  void warn_of_no_fsync();

  const std::string root_;
  std::atomic<std::uint64_t> generation_ = 0;
  std::atomic<bool> awaits_marker_ = false;
  std::atomic<bool> syncs_folders_ = false;
  std::atomic<bool> warned_ = false;

  // That a folder exists does not show that it is durable: another thread, or a process that was
  // killed, may have made it a moment ago. So the parent of each is synced once.
  std::mutex mutex_;
  std::set<std::string> durable_folders_;
};

}  // namespace strewfs::sftp
