#include "backends/sftp/pool.h"

#include <algorithm>
#include <condition_variable>
#include <list>
#include <mutex>

#include "backends/sftp/socket.h"
#include "base/heartbeat.h"
#include "base/pause.h"
#include "base/units.h"

namespace strewfs::sftp {
namespace {

using namespace std::chrono_literals;

// sshd begins to drop connections when ten are logging in.
constexpr std::size_t kMostLogins = 4;

constexpr Duration kTendEvery = 500ms;
constexpr Duration kLongestIdle = 5min;

// Servers lock out those who keep failing to log in, or who press for more connections.
constexpr Duration kShortestHold = 1s;
constexpr Duration kLongestHold = 60s;

Result<std::unique_ptr<Session>> connect(const SftpSettings& settings,
                                         const std::stop_token& stop) {
  return Session::open(TRY(open_channel(settings, stop)), settings.timeout, stop);
}

}  // namespace

class Pool::State : public std::enable_shared_from_this<State> {
 public:
  explicit State(SftpSettings settings) : settings_(std::move(settings)) {}

  [[nodiscard]] std::size_t capacity() const { return std::max(settings_.max_connections, 1); }
  [[nodiscard]] Heartbeat& heart() { return heart_; }
  void close() { closing_.request_stop(); }

  // Callers are served in order of arrival.
  Result<std::unique_ptr<Session>> take(const std::string& path, WorkerPool& workers,
                                        const std::stop_token& stop) {
    std::unique_lock lock(mutex_);
    const auto turn = waiting_.emplace(waiting_.end());
    const Status served = await(turn, lock, workers, stop);
    waiting_.erase(turn);
    announce();
    TRY(served);
    // Among equals the last used, whose TCP window is still wide.
    const auto best = std::ranges::max_element(idle_, {}, [&](const Idle& idle) {
      return std::tuple(!idle.session->is_backed_up(), idle.session->has_open(path), idle.since);
    });
    std::unique_ptr<Session> session = std::move(best->session);
    idle_.erase(best);
    return session;
  }

  void give_back(std::unique_ptr<Session> session, Instant since = SteadyClock::now()) {
    const std::scoped_lock lock(mutex_);
    idle_.push_back({std::move(session), since});
    announce();
  }

  void discard(std::unique_ptr<Session> session) {
    // After silence on one, the others would most likely cost a timeout each.
    const bool silent = session->problem() && session->problem()->fault == Fault::unreachable;
    session.reset();
    std::list<Idle> others;
    const std::scoped_lock lock(mutex_);
    if (silent) others.swap(idle_);
    sessions_ -= 1 + others.size();
    if (sessions_ == 0) hold_until_ = {};
    announce();
  }

 private:
  struct Idle {
    std::unique_ptr<Session> session;
    Instant since;
  };
  // Each holds the failure of a login that it waited for.
  using Waiting = std::list<std::optional<Error>>;

  void announce() {
    ++changes_;
    changed_.notify_all();
  }

  Status await(Waiting::iterator turn, std::unique_lock<std::mutex>& lock, WorkerPool& workers,
               const std::stop_token& stop) {
    const Instant started = SteadyClock::now();
    while (!stop.stop_requested()) {
      if (turn == waiting_.begin() && !idle_.empty()) return {};
      if (*turn) return Failure(**turn);
      const Instant now = SteadyClock::now();
      if (now < hold_until_ && sessions_ == 0) return Failure(last_failure_);
      if (now >= hold_until_) start_logins(workers);
      // A login's own timeout, which knows the cause, gets to speak first.
      const Instant deadline = std::max(started, heart_.last()) + settings_.timeout + 100ms;
      if (now >= deadline) {
        return fail(Fault::unreachable,
                    "no connection to the SFTP server after {}; check the network, the name "
                    "server and ssh-agent",
                    format_duration(settings_.timeout));
      }
      // A copy, since the wait reads it without the lock.
      const Instant wake = now < hold_until_ ? std::min(deadline, hold_until_) : deadline;
      changed_.wait_until(lock, stop, wake, [&, seen = changes_] { return changes_ != seen; });
    }
    return abandoned();
  }

  // The first goes alone, so that a wrong password is tried once.
  void start_logins(WorkerPool& workers) {
    if (!tending_) tending_ = workers.submit([self = shared_from_this()] { self->keep_tending(); });
    while (logins_ + idle_.size() + in_tending_ < waiting_.size() &&
           logins_ + sessions_ < capacity() && logins_ < (sessions_ == 0 ? 1 : kMostLogins) &&
           workers.submit([self = shared_from_this()] { self->add_session(); })) {
      ++logins_;
    }
  }

  void add_session() {
    const Heartbeat::Scope scope(heart_);
    Result<std::unique_ptr<Session>> session = connect(settings_, closing_.get_token());
    const std::scoped_lock lock(mutex_);
    --logins_;
    if (session) {
      ++sessions_;
      hold_for_ = {};
      idle_.push_back({std::move(*session), SteadyClock::now()});
    } else {
      note_failure(session.error());
    }
    announce();
  }

  // While some sessions work, callers wait for those: the server may allow no more.
  void note_failure(const Error& error) {
    last_failure_ = error;
    if (sessions_ == 0) std::ranges::fill(waiting_, error);
    if (sessions_ == 0 && error.fault != Fault::failed) return;
    hold_for_ = std::clamp(2 * hold_for_, kShortestHold, kLongestHold);
    hold_until_ = SteadyClock::now() + hold_for_;
  }

  // Also answers the server's keep-alives.
  void keep_tending() {
    while (pause(kTendEvery, closing_.get_token())) {
      std::unique_lock lock(mutex_);
      for (std::size_t left = idle_.size(); left > 0 && !idle_.empty(); --left) {
        Idle idle = std::move(idle_.front());
        idle_.pop_front();
        in_tending_ = 1;
        lock.unlock();
        if (idle.session->tend() && SteadyClock::now() - idle.since < kLongestIdle) {
          give_back(std::move(idle.session), idle.since);
        } else {
          discard(std::move(idle.session));
        }
        lock.lock();
        in_tending_ = 0;
        announce();
      }
    }
  }

  const SftpSettings settings_;
  std::stop_source closing_;
  Heartbeat heart_;

  std::mutex mutex_;
  std::condition_variable_any changed_;
  std::uint64_t changes_ = 0;
  Waiting waiting_;
  std::list<Idle> idle_;
  std::size_t sessions_ = 0;  // Idle or not.
  std::size_t logins_ = 0;
  std::size_t in_tending_ = 0;
  bool tending_ = false;
  Error last_failure_;
  Duration hold_for_{};
  Instant hold_until_;  // No login begins before then.
};

Pool::Pool(SftpSettings settings)
    : state_(std::make_shared<State>(std::move(settings))),
      workers_({.threads = kMostLogins + 1, .patience = 1s}) {}

Pool::~Pool() { state_->close(); }

Status Pool::lend(const std::string& path, const std::stop_token& stop,
                  const std::function<void(Session&)>& call) {
  const Heartbeat::Scope scope(state_->heart());
  for (std::size_t spares = state_->capacity();; --spares) {
    std::unique_ptr<Session> session = TRY(state_->take(path, workers_, stop));
    session->begin_call(stop);
    call(*session);
    const bool was_dead =
        session->problem() && session->problem()->fault == Fault::busy && !session->has_answered();
    if (session->end_call()) {
      state_->give_back(std::move(session));
      return {};
    }
    state_->discard(std::move(session));
    if (!was_dead || spares == 0) return {};
  }
}

}  // namespace strewfs::sftp
