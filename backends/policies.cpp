#include "backends/policies.h"

#include <algorithm>
#include <mutex>

#include "base/crypto.h"
#include "base/heartbeat.h"
#include "base/pause.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

// Passes every call through `Policy::around`, with the bytes that it sends.
template <typename Policy>
class Wrapper final : public Backend {
 public:
  template <typename... Settings>
  explicit Wrapper(std::unique_ptr<Backend> inner, Settings... settings)
      : inner_(std::move(inner)), policy_(settings...) {}

  [[nodiscard]] bool is_remote() const override { return inner_->is_remote(); }
  [[nodiscard]] bool writes_in_place() const override { return inner_->writes_in_place(); }

  Status create(std::stop_token stop) override {
    return policy_.around(0, stop, [&] { return inner_->create(stop); });
  }
  Status put(const std::string& name, Bytes bytes, std::stop_token stop) override {
    return policy_.around(bytes.size(), stop, [&] { return inner_->put(name, bytes, stop); });
  }
  Result<std::vector<Listed>> put_then_list(const std::string& name, Bytes bytes,
                                            const std::string& folder,
                                            std::stop_token stop) override {
    return policy_.around(bytes.size(), stop,
                          [&] { return inner_->put_then_list(name, bytes, folder, stop); });
  }
  Result<Buffer> get(const std::string& name, std::uint64_t offset, std::uint64_t length,
                     std::stop_token stop) override {
    return policy_.around(0, stop, [&] { return inner_->get(name, offset, length, stop); });
  }
  Status remove(const std::string& name, std::stop_token stop) override {
    return policy_.around(0, stop, [&] { return inner_->remove(name, stop); });
  }
  Result<std::vector<Listed>> list(const std::string& folder, std::stop_token stop) override {
    return policy_.around(0, stop, [&] { return inner_->list(folder, stop); });
  }
  Result<std::optional<DiskSpace>> space(std::stop_token stop) override {
    return policy_.around(0, stop, [&] { return inner_->space(stop); });
  }

 private:
  const std::unique_ptr<Backend> inner_;
  Policy policy_;
};

class Retries {
 public:
  explicit Retries(Duration patience) : patience_(patience) {}

  template <typename Call>
  auto around(std::uint64_t /*sent*/, const std::stop_token& stop, const Call& call) const {
    constexpr int kMostAttempts = 8;
    auto result = call();
    const Instant deadline = SteadyClock::now() + patience_;
    Duration ceiling = 50ms;
    for (int attempt = 1; !result && result.error().fault == Fault::busy; ++attempt, ceiling *= 2) {
      // Half of the pause is random, so that callers who failed together do not return together.
      const Duration jittered = (ceiling / 2) + Duration(random_number() % (ceiling.count() / 2));
      const Duration wait = Duration(result.error().code) + jittered;
      if (attempt == kMostAttempts || SteadyClock::now() + wait > deadline) {
        const bool is_throttled = result.error().code != 0;
        result.error() = {Fault::unreachable, is_throttled ? 0 : kStayedBusy,
                          result.error().message};
        break;
      }
      if (!pause(wait, stop)) break;
      result = call();
    }
    return result;
  }

 private:
  const Duration patience_;
};

// One direction of a line.
class Throttle {
 public:
  explicit Throttle(std::optional<std::uint64_t> rate) : rate_(rate) {}

  // Waits until `bytes` would have passed, after all that came before. False if stopped.
  bool pass(std::uint64_t bytes, const std::stop_token& stop) {
    if (!rate_ || bytes == 0) return true;
    std::unique_lock lock(mutex_);
    // A quiet line has a little credit, so that a lone small call does not wait.
    const Instant due = free_at_ = std::max(free_at_, SteadyClock::now() - 100ms) + cost_of(bytes);
    lock.unlock();
    while (SteadyClock::now() < due) {
      Heartbeat::note_progress();
      const Duration left = std::chrono::ceil<Duration>(due - SteadyClock::now());
      if (!pause(std::min(left, 50ms), stop)) return false;
    }
    return true;
  }

  // For bytes that were stopped in `pass` and so never moved.
  void refund(std::uint64_t bytes) {
    const std::scoped_lock lock(mutex_);
    free_at_ -= cost_of(bytes);
  }

 private:
  [[nodiscard]] Instant::duration cost_of(std::uint64_t bytes) const {
    return std::chrono::duration_cast<Instant::duration>(
        std::chrono::duration<double>(static_cast<double>(bytes) / static_cast<double>(*rate_)));
  }

  const std::optional<std::uint64_t> rate_;
  std::mutex mutex_;
  Instant free_at_;
};

class RateLimits {
 public:
  RateLimits(std::optional<std::uint64_t> upload, std::optional<std::uint64_t> download)
      : upload_(upload), download_(download) {}

  template <typename Call>
  auto around(std::uint64_t sent, const std::stop_token& stop, const Call& call)
      -> decltype(call()) {
    if (!upload_.pass(sent, stop)) {
      upload_.refund(sent);
      return fail(Fault::failed, "the call was abandoned");
    }
    auto result = call();
    if constexpr (std::is_same_v<decltype(result), Result<Buffer>>) {
      if (result) download_.pass(result->size(), stop);
    }
    return result;
  }

 private:
  Throttle upload_;
  Throttle download_;
};

}  // namespace

std::unique_ptr<Backend> with_retries(std::unique_ptr<Backend> inner, Duration patience) {
  return std::make_unique<Wrapper<Retries>>(std::move(inner), patience);
}

std::unique_ptr<Backend> with_rate_limits(std::unique_ptr<Backend> inner,
                                          std::optional<std::uint64_t> upload,
                                          std::optional<std::uint64_t> download) {
  require(upload != 0U && download != 0U, "rate limits above zero");
  if (!upload && !download) return inner;
  return std::make_unique<Wrapper<RateLimits>>(std::move(inner), upload, download);
}

}  // namespace strewfs
