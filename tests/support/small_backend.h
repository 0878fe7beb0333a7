#pragma once

#include <map>
#include <memory>
#include <mutex>

#include "tests/support/sim_setup.h"

namespace strewfs::test {

// Gives a backend of a SimSetup a size, as a small disk or a quota does. Each object takes whole
// blocks. Safe to call from many threads.
class SmallBackend final : public Backend {
 public:
  // Puts one between `setup`'s options and each of its backends.
  static std::vector<std::shared_ptr<SmallBackend>> wrap(SimSetup& setup, std::uint64_t size,
                                                         bool reports_space) {
    std::vector<std::shared_ptr<SmallBackend>> all;
    for (MemberSetup& member : setup.options().backends) {
      const auto& small =
          all.emplace_back(std::make_shared<SmallBackend>(member.backend, size, reports_space));
      for (const auto& [path, bytes] : setup.disk().files_under(member.location))
        small->resize(path.substr(member.location.size() + 1), blocks_for(bytes.size()));
      member.backend = small;
    }
    return all;
  }

  SmallBackend(std::shared_ptr<Backend> inner, std::uint64_t size, bool reports_space)
      : inner_(std::move(inner)), size_(size), reports_space_(reports_space) {}

  // Another program takes all but `left` of the free space.
  void fill_from_outside(std::uint64_t left = 0) {
    const std::scoped_lock lock(mutex_);
    foreign_ += excess(free(), left);
  }
  void free_from_outside() {
    const std::scoped_lock lock(mutex_);
    foreign_ = 0;
  }
  void set_read_only(bool is_read_only) { is_read_only_ = is_read_only; }

  // Of the objects whose names begin so.
  [[nodiscard]] std::uint64_t used(std::string_view prefix = "") const {
    const std::scoped_lock lock(mutex_);
    std::uint64_t total = 0;
    for (const auto& [name, size] : sizes_) total += name.starts_with(prefix) ? size : 0;
    return total;
  }
  [[nodiscard]] std::uint64_t refusals() const { return refusals_; }

  [[nodiscard]] bool is_remote() const override { return !reports_space_; }
  Status create(std::stop_token stop) override { return inner_->create(stop); }

  Status put(const std::string& name, Bytes bytes, std::stop_token stop) override {
    if (is_read_only_) return system_failure(EROFS, "cannot create " + name);
    {
      const std::scoped_lock lock(mutex_);
      if (blocks_for(bytes.size()) > free()) {
        ++refusals_;
        return system_failure(ENOSPC, "cannot write " + name);
      }
      resize(name, blocks_for(bytes.size()));
    }
    return inner_->put(name, bytes, stop);
  }

  Result<Buffer> get(const std::string& name, std::uint64_t offset, std::uint64_t length,
                     std::stop_token stop) override {
    return inner_->get(name, offset, length, stop);
  }

  Status remove(const std::string& name, std::stop_token stop) override {
    if (is_read_only_) return system_failure(EROFS, "cannot remove " + name);
    TRY(inner_->remove(name, stop));
    const std::scoped_lock lock(mutex_);
    resize(name, 0);
    return {};
  }

  Result<std::vector<Listed>> list(const std::string& folder, std::stop_token stop) override {
    return inner_->list(folder, stop);
  }

  Result<std::optional<DiskSpace>> space(std::stop_token stop) override {
    TRY(inner_->space(stop));
    const std::scoped_lock lock(mutex_);
    return reports_space_ ? std::optional(DiskSpace{size_, free()}) : std::nullopt;
  }

 private:
  static std::uint64_t blocks_for(std::uint64_t bytes) { return round_up(bytes, 4 * kKiB); }

  [[nodiscard]] std::uint64_t free() const { return excess(size_, own_ + foreign_); }
  void resize(const std::string& name, std::uint64_t size) {
    own_ += size - std::exchange(sizes_[name], size);
    if (size == 0) sizes_.erase(name);
  }

  const std::shared_ptr<Backend> inner_;
  const std::uint64_t size_;
  const bool reports_space_;
  std::atomic<bool> is_read_only_ = false;
  std::atomic<std::uint64_t> refusals_ = 0;
  mutable std::mutex mutex_;
  std::map<std::string, std::uint64_t> sizes_;
  std::uint64_t own_ = 0;
  std::uint64_t foreign_ = 0;
};

}  // namespace strewfs::test
