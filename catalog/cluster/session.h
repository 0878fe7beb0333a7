#pragma once

#include <atomic>
#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>

#include "base/crypto.h"
#include "base/error.h"
#include "catalog/cluster/board.h"
#include "catalog/cluster/settings.h"

namespace strewfs::cluster {

class Etcd;

// Each machine has one key here, under its lease.
inline constexpr std::string_view kMembers = "members/";

// One machine's stay in a cluster: a lease in etcd that it keeps alive, and a copy of the volume's
// keys that follows etcd. Once it has ended, etcd takes no change of it, and it never resumes.
//
// Whoever changes something reads the outcome from the board, so an answer that is lost does no
// harm. Safe to call from many threads.
class Session {
 public:
  struct End {
    Error why;
    bool is_final = false;  // The volume has left this cluster, so there is nothing to rejoin.
  };

  using Condition = std::function<bool(const Board&)>;

  [[nodiscard]] static Result<std::unique_ptr<Session>> open(const Settings& settings,
                                                             const Key& volume_key,
                                                             Duration io_timeout);
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;

  // Gives up the lease if etcd answers, so that no one waits for it to run out.
  ~Session();

  [[nodiscard]] LeaseId lease() const { return lease_; }
  [[nodiscard]] std::uint64_t etcd_id() const { return etcd_id_; }
  [[nodiscard]] const Key& key() const { return key_; }
  [[nodiscard]] std::string own_key(std::string_view prefix) const;

  // Returns `look(Board)`. Nothing changes meanwhile, so keep it short.
  template <typename Look>
  auto look(const Look& look) const {
    const std::scoped_lock lock(mutex_);
    return look(board_);
  }

  // Whether the lease is sure to be running, so that no one else has what this machine holds.
  [[nodiscard]] bool is_in_touch() const;
  [[nodiscard]] Error why_out_of_touch() const;

  // io_timeout after etcd last answered, and not less than a moment from now.
  [[nodiscard]] Instant deadline() const;

  // The calls that take a deadline keep trying until then. They fail at once when the session has
  // ended, and with EINTR on an Interruption.

  // `what` ends the sentence "gave up waiting for".
  [[nodiscard]] Status await(Instant deadline, std::string_view what, const Condition& holds);
  [[nodiscard]] Status await_touch(Instant deadline);

  // Returns once the board shows what stood in etcd when it was made or refused. It may have been
  // made even if the result is false or a failure, but never twice if its guards rule that out.
  [[nodiscard]] Result<bool> change(Change change, Instant deadline);

  // Returns once the board shows every change that any machine made before the call.
  [[nodiscard]] Status refresh(Instant deadline);

  // Ends another machine's session.
  [[nodiscard]] Status evict(LeaseId lease, Instant deadline);

  // For threads that serve the session. Sleeps until the board changes, `wake` is called or
  // `longest` has passed; `seen` carries what it has been woken for. False once it has ended.
  bool rest(Duration longest, std::uint64_t& seen);
  void wake();

  // The first call counts.
  void end(Error why, bool is_final = false);
  void end();
  [[nodiscard]] std::optional<End> ended() const;
  [[nodiscard]] std::stop_token stop_token() const { return stop_.get_token(); }

 private:
  Session(const Settings& settings, Key volume_key, Duration io_timeout);

  template <typename Call>
  auto insist(Instant deadline, const Call& call) -> decltype(call());

  [[nodiscard]] Status begin();

  // How far the board has come.
  struct Known {
    Revision revision = 0;
    Revision clock = 0;  // Of the last change that a machine made.
  };
  [[nodiscard]] Known known() const;
  [[nodiscard]] Status await_revision(Revision wanted, Known before, Revision answered,
                                      Instant deadline);
  [[nodiscard]] Failure gave_up(std::string_view what) const;
  void keep_alive();
  void follow();
  void update(const std::function<void(Board&)>& change);

  const Key key_;
  const Duration time_to_live_;
  const Duration io_timeout_;
  const std::unique_ptr<Etcd> etcd_;
  LeaseId lease_ = 0;
  std::uint64_t etcd_id_ = 0;
  std::stop_source stop_;
  std::atomic<Instant> renewed_;  // When the last renewal that worked was sent.

  mutable std::mutex mutex_;
  std::condition_variable changed_;
  Board board_;
  std::uint64_t wakes_ = 1;
  std::string trouble_;  // Why the last renewal failed.
  std::optional<End> end_;

  std::thread renewer_;
  std::thread follower_;
};

}  // namespace strewfs::cluster
