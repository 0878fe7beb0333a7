#include "base/worker_pool.h"

#include <condition_variable>
#include <deque>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

namespace strewfs {

struct WorkerPool::State {
  std::mutex mutex;
  std::condition_variable work_arrived;
  std::condition_variable task_ended;
  std::deque<std::function<void()>> queue;
  std::vector<std::thread> threads;
  std::size_t running = 0;
  bool stopping = false;
};

WorkerPool::WorkerPool(Limits limits) : limits_(limits), state_(std::make_shared<State>()) {}

WorkerPool::~WorkerPool() {
  std::unique_lock lock(state_->mutex);
  state_->stopping = true;
  const auto dropped = std::exchange(state_->queue, {});
  state_->work_arrived.notify_all();
  const bool idle =
      state_->task_ended.wait_for(lock, limits_.patience, [&] { return state_->running == 0; });
  lock.unlock();
  for (std::thread& thread : state_->threads) idle ? thread.join() : thread.detach();
}

bool WorkerPool::submit(std::function<void()> task) {
  {
    const std::scoped_lock lock(state_->mutex);
    if (state_->stopping || state_->queue.size() >= limits_.queued) return false;
    state_->queue.push_back(std::move(task));
    const std::size_t wanted = std::min(state_->running + state_->queue.size(), limits_.threads);
    try {
      if (state_->threads.size() < wanted) state_->threads.emplace_back(work, state_);
    } catch (const std::system_error&) {  // At the system's limit, the threads there are must do.
      if (state_->threads.empty()) {
        state_->queue.pop_back();
        return false;
      }
    }
  }
  state_->work_arrived.notify_one();
  return true;
}

void WorkerPool::work(const std::shared_ptr<State>& state) {
  std::unique_lock lock(state->mutex);
  while (true) {
    state->work_arrived.wait(lock, [&] { return state->stopping || !state->queue.empty(); });
    if (state->stopping) return;
    auto task = std::move(state->queue.front());
    state->queue.pop_front();
    ++state->running;
    lock.unlock();
    task();
    task = nullptr;
    lock.lock();
    --state->running;
    if (state->stopping) state->task_ended.notify_all();
  }
}

}  // namespace strewfs
