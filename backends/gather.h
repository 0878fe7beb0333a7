#pragma once

#include <algorithm>
#include <condition_variable>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <stop_token>
#include <thread>

#include "backends/member.h"
#include "base/heartbeat.h"
#include "base/units.h"

namespace strewfs {

// Calls members in parallel and hands over their replies as they come. A call that makes no
// progress for `timeout` fails, and takes its member offline. Destroying it cancels what is left.
// For one thread at a time.
template <typename T>
class Gather {
 public:
  // It may outlive the Gather, so it must own all that it touches.
  using Call = std::function<Result<T>(Backend&, const std::stop_token&)>;

  struct Reply {
    std::size_t tag;
    Member* member;
    Result<T> result;
  };

  explicit Gather(Duration timeout, std::stop_token stop = {})
      : timeout_(timeout), stop_(std::move(stop)) {}
  Gather(const Gather&) = delete;
  Gather& operator=(const Gather&) = delete;
  ~Gather() {
    for (auto& [number, call] : waiting_) call.stop.request_stop();
  }

  void ask(Member& member, std::size_t tag, Call call) {
    const std::size_t number = asked_++;
    const Waiting& entry =
        waiting_.try_emplace(number, Waiting{tag, &member, SteadyClock::now()}).first->second;
    const bool queued =
        member.submit([inbox = inbox_, number, stop = entry.stop.get_token(), heart = entry.heart,
                       task = std::move(call)](Backend& backend) {
          if (stop.stop_requested()) return;
          heart->beat();
          const Heartbeat::Scope scope(*heart);
          inbox->deliver(number, task(backend, stop));
        });
    if (!queued) inbox_->deliver(number, fail(Fault::unreachable, "too many calls wait for it"));
  }

  [[nodiscard]] std::size_t outstanding() const { return waiting_.size(); }

  // Waits without sleeping for so long from now, for replies that come sooner than a thread wakes.
  void stay_awake(Instant::duration duration) { awake_until_ = SteadyClock::now() + duration; }

  // The next reply; nothing once all are in, at `until`, or when the stop is requested.
  std::optional<Reply> next(Instant until = Instant::max()) { return next(until, stop_); }

  std::optional<Reply> next(Instant until, const std::stop_token& stop) {
    while (!waiting_.empty()) {
      const auto first = std::ranges::min_element(
          waiting_, {}, [&](const auto& entry) { return deadline_of(entry.second); });
      if (auto arrived =
              inbox_->take(std::min(until, deadline_of(first->second)), awake_until_, stop)) {
        const auto call = waiting_.find(arrived->first);
        if (call != waiting_.end()) return finish(call, std::move(arrived->second));
      } else if (deadline_of(first->second) <= SteadyClock::now()) {
        const Failure late = fail(Fault::unreachable, "no answer in {}", format_duration(timeout_));
        first->second.stop.request_stop();
        first->second.member->report_timeout(timeout_, late.error());
        return finish(first, late);
      } else if (until <= SteadyClock::now() || stop.stop_requested()) {
        break;
      }
    }
    return std::nullopt;
  }

 private:
  struct Waiting {
    std::size_t tag = 0;
    Member* member = nullptr;
    Instant asked;
    std::shared_ptr<Heartbeat> heart = std::make_shared<Heartbeat>();
    std::stop_source stop;
  };

  // Until it starts, a call lives on the progress of those before it in the queue.
  [[nodiscard]] Instant deadline_of(const Waiting& call) const {
    const Instant own = call.heart->last();
    return std::max(call.asked, own != Instant{} ? own : call.member->last_progress()) + timeout_;
  }

  class Inbox {
   public:
    void deliver(std::size_t number, Result<T> result) {
      {
        const std::scoped_lock lock(mutex_);
        results_.emplace_back(number, std::move(result));
      }
      arrived_.notify_one();
    }

    std::optional<std::pair<std::size_t, Result<T>>> take(Instant deadline, Instant awake_until,
                                                          const std::stop_token& stop) {
      std::unique_lock lock(mutex_);
      while (results_.empty() && SteadyClock::now() < std::min(awake_until, deadline)) {
        lock.unlock();
        std::this_thread::yield();
        lock.lock();
      }
      if (!arrived_.wait_until(lock, stop, deadline, [&] { return !results_.empty(); })) return {};
      auto result = std::move(results_.front());
      results_.pop_front();
      return result;
    }

   private:
    std::mutex mutex_;
    std::condition_variable_any arrived_;
    std::deque<std::pair<std::size_t, Result<T>>> results_;
  };

  Reply finish(typename std::map<std::size_t, Waiting>::iterator call, Result<T> result) {
    Reply reply{call->second.tag, call->second.member, std::move(result)};
    waiting_.erase(call);
    return reply;
  }

  Duration timeout_;
  std::stop_token stop_;
  std::shared_ptr<Inbox> inbox_ = std::make_shared<Inbox>();
  std::map<std::size_t, Waiting> waiting_;
  std::size_t asked_ = 0;
  Instant awake_until_;
};

// One call, waited for.
template <typename T>
Result<T> call_member(Member& member, Duration timeout, typename Gather<T>::Call call) {
  Gather<T> gather(timeout);
  gather.ask(member, 0, std::move(call));
  auto reply = gather.next();
  if (!reply) abort_on_bug("a reply to every call", std::source_location::current());
  return std::move(reply->result);
}

}  // namespace strewfs
