#include "fs/volume/handles.h"

namespace strewfs {

Handle Handles::open_directory() {
  const std::scoped_lock lock(mutex_);
  return ++last_;
}

Handle Handles::open(InodeId file) {
  const std::scoped_lock lock(mutex_);
  ++files_[file].count;
  return ++last_;
}

void Handles::close(InodeId file) {
  const std::scoped_lock lock(mutex_);
  const auto open = files_.find(file);
  if (open != files_.end() && --open->second.count == 0) files_.erase(open);
}

bool Handles::is_open(InodeId file) const {
  const std::scoped_lock lock(mutex_);
  return files_.contains(file);
}

std::set<InodeId> Handles::open_files() const {
  std::set<InodeId> files;
  const std::scoped_lock lock(mutex_);
  for (const auto& [file, open] : files_) files.insert(file);
  return files;
}

void Handles::note_change(InodeId file) {
  const std::scoped_lock lock(mutex_);
  if (const auto open = files_.find(file); open != files_.end()) open->second.has_changed = true;
}

bool Handles::take_change(InodeId file) {
  const std::scoped_lock lock(mutex_);
  const auto open = files_.find(file);
  return open != files_.end() && std::exchange(open->second.has_changed, false);
}

void Handles::spoil(const std::set<InodeId>& files) {
  const std::scoped_lock lock(mutex_);
  for (auto& [file, open] : files_) {
    if (files.contains(file)) open.spoiled_through = last_;
    open.has_changed = true;
  }
}

Status Handles::check(InodeId file, Handle handle) const {
  if (handle == 0) return {};
  const std::scoped_lock lock(mutex_);
  const auto open = files_.find(file);
  if (open == files_.end() || handle > open->second.spoiled_through) return {};
  return fail(Fault::failed,
              "inode {} had changes or locks when this machine lost its lease; open it again",
              file);
}

void Handles::note_loss(Error loss) {
  const std::scoped_lock lock(mutex_);
  loss_ = std::move(loss);
  last_before_loss_ = last_;
  is_loss_taken_ = false;
  told_.clear();
}

std::optional<Error> Handles::loss() const {
  const std::scoped_lock lock(mutex_);
  return is_loss_taken_ ? std::nullopt : loss_;
}

Status Handles::take_loss(Handle handle) {
  const std::scoped_lock lock(mutex_);
  if (!loss_) return {};
  const bool is_first = !std::exchange(is_loss_taken_, true);
  const bool is_news = handle <= last_before_loss_ && told_.insert(handle).second;
  return is_first || is_news ? Status(Failure(*loss_)) : Status{};
}

void Handles::expect_retry(std::uint32_t thread) {
  constexpr std::size_t kMostExpected = 4096;  // One that finds the path gone never comes back.
  const std::scoped_lock lock(mutex_);
  if (retrying_.size() == kMostExpected) retrying_.clear();
  retrying_.insert(thread);
}

bool Handles::take_retry(std::uint32_t thread) {
  const std::scoped_lock lock(mutex_);
  return retrying_.erase(thread) == 1;
}

}  // namespace strewfs
