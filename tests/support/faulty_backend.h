#pragma once

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "backends/backend.h"

namespace strewfs::test {

// Wraps a backend, misbehaves on demand and counts calls. Safe to call from many threads.
class FaultyBackend final : public Backend {
 public:
  enum class Mode : std::uint8_t {
    healthy,
    down,          // Every call is Fault::unreachable.
    erring,        // Every get fails as when the server keeps answering with an error.
    hung,          // Calls wait for another mode and ignore their stop, as on a dead disk.
    silent,        // Calls wait for another mode or their stop, as on a cut link.
    failing_puts,  // A put stores half of the object and then fails.
    corrupting,    // Every byte that a get returns is wrong.
  };
  enum class Call : std::uint8_t { create, put, get, remove, list, space };

  explicit FaultyBackend(std::shared_ptr<Backend> inner) : inner_(std::move(inner)) {}

  // Calls on names that do not begin with `prefix` stay healthy.
  void set(Mode mode, std::string prefix = "") {
    const std::scoped_lock lock(mutex_);
    mode_ = mode;
    prefix_ = std::move(prefix);
    countdown_.reset();
    changed_.notify_all();
  }

  // The mode begins after so many more calls for objects other than the marker.
  void set_after(std::size_t calls, Mode mode) {
    const std::scoped_lock lock(mutex_);
    countdown_ = {calls, mode};
  }
  [[nodiscard]] bool is_counting_down() const {
    const std::scoped_lock lock(mutex_);
    return countdown_.has_value();
  }

  void pass_for_remote() { remote_ = true; }
  [[nodiscard]] bool is_remote() const override { return remote_; }
  [[nodiscard]] bool writes_in_place() const override {
    const std::scoped_lock lock(mutex_);
    return mode_ == Mode::failing_puts;
  }

  // How many are held up right now.
  [[nodiscard]] std::size_t waiting(std::string_view prefix) const {
    const std::scoped_lock lock(mutex_);
    return std::ranges::count_if(waiting_,
                                 [&](const std::string& name) { return name.starts_with(prefix); });
  }

  // How many have begun, whatever their outcome.
  [[nodiscard]] std::size_t count(Call call, std::string_view prefix = "") const {
    const std::scoped_lock lock(mutex_);
    return std::ranges::count_if(calls_, [&](const auto& seen) {
      return seen.first == call && seen.second.starts_with(prefix);
    });
  }

  Status create(std::stop_token stop) override {
    TRY(begin(Call::create, "", stop));
    return inner_->create(stop);
  }

  Status put(const std::string& name, Bytes bytes, std::stop_token stop) override {
    if (TRY(begin(Call::put, name, stop)) != Mode::failing_puts)
      return inner_->put(name, bytes, stop);
    TRY(inner_->put(name, bytes.first(bytes.size() / 2), stop));
    return fail(Fault::failed, "the test broke this put");
  }

  Result<Buffer> get(const std::string& name, std::uint64_t offset, std::uint64_t length,
                     std::stop_token stop) override {
    const Mode mode = TRY(begin(Call::get, name, stop));
    Buffer found = TRY(inner_->get(name, offset, length, stop));
    if (mode == Mode::corrupting) {
      for (std::byte& byte : found.bytes()) byte = ~byte;
    }
    return found;
  }

  Status remove(const std::string& name, std::stop_token stop) override {
    TRY(begin(Call::remove, name, stop));
    return inner_->remove(name, stop);
  }

  Result<std::vector<Listed>> list(const std::string& folder, std::stop_token stop) override {
    TRY(begin(Call::list, folder, stop));
    return inner_->list(folder, stop);
  }

  Result<std::optional<DiskSpace>> space(std::stop_token stop) override {
    TRY(begin(Call::space, "", stop));
    return inner_->space(stop);
  }

 private:
  Result<Mode> begin(Call call, const std::string& name, const std::stop_token& stop) {
    std::unique_lock lock(mutex_);
    calls_.emplace_back(call, name);
    if (countdown_ && name.contains('/') && countdown_->first-- == 0) {
      mode_ = std::exchange(countdown_, std::nullopt)->second;
    }
    const auto mode = [&] { return name.starts_with(prefix_) ? mode_ : Mode::healthy; };
    const auto entry = waiting_.insert(name);
    changed_.wait(lock, [&] { return mode() != Mode::hung; });
    changed_.wait(lock, stop, [&] { return mode() != Mode::silent; });
    waiting_.erase(entry);
    if (mode() == Mode::silent) return fail(Fault::failed, "the call was abandoned");
    if (mode() == Mode::down) return fail(Fault::unreachable, "the test took it down");
    if (mode() == Mode::erring && call == Call::get)
      return Failure(Error{Fault::unreachable, kStayedBusy, "HTTP 500"});
    return mode();
  }

  const std::shared_ptr<Backend> inner_;
  mutable std::mutex mutex_;
  std::condition_variable_any changed_;
  std::multiset<std::string> waiting_;
  std::atomic<bool> remote_ = false;
  Mode mode_ = Mode::healthy;
  std::string prefix_;
  std::optional<std::pair<std::size_t, Mode>> countdown_;
  std::vector<std::pair<Call, std::string>> calls_;
};

}  // namespace strewfs::test
