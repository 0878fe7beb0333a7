#pragma once

#include <map>

#include "catalog/cluster/shared_log.h"
#include "catalog/custody.h"

namespace strewfs::cluster {

// Which machine may change what. A lease covers a run of subjects, so that one round trip serves
// thousands of files; runs shrink where machines meet, and grow again where they do not.
//
// A machine that needs a subject posts its wish. The holder then begins nothing new there, gets its
// changes into the log, and lets go. Wishes are served in turn. Destroying it ends the session.
class Leases final : public Custody {
 public:
  // Returns once every change so far is in the log.
  using Flush = std::function<Status()>;

  Leases(Session& session, SharedLog& log) : session_(session), log_(log) {}
  Leases(const Leases&) = delete;
  Leases& operator=(const Leases&) = delete;
  ~Leases() override { stop(); }

  // Starts the thread that lets go. `flush` is not called after `stop`, which ends the session.
  void start(Flush flush);
  void stop();

  [[nodiscard]] bool admit(std::span<const Subject> subjects, std::uint64_t commit) override;
  [[nodiscard]] Result<Hold> hold(std::vector<Subject> subjects, Reach reach) override;
  [[nodiscard]] Result<std::optional<Hold>> try_hold(Subject subject, Reach reach) override;

  // Returns once the catalog has all that any machine did to the subject before the call. That
  // takes a round trip unless this machine holds it.
  [[nodiscard]] Status freshen(Subject subject);

  // The same without the round trip, so a lease taken a moment ago may be missed. It gives up, and
  // succeeds, when etcd or the holder does not answer.
  [[nodiscard]] Status glance(Subject subject);

 private:
  struct Run {
    Subject first = 0;
    Subject last = 0;
    const std::string* key = nullptr;
    const Posting* posting = nullptr;
  };

  // What this machine knows of one of its own leases.
  struct Held {
    bool is_current = false;  // The catalog has what the last holder did.
    bool is_closing = false;
    std::size_t holds = 0;
    std::uint64_t commit = 0;  // The last with a change under it.
    Instant taken = SteadyClock::now();
    Instant used = taken;
  };

  class Wish;

  // One look at the board by a thread that wants a subject.
  struct Prospect {
    Revision revision = 0;
    Revision held = 0;            // The lease, if it is this machine's now; it has a hold more.
    std::optional<Change> claim;  // If the subject is free.
    bool is_foreign = false;      // Otherwise it is this machine's, and closing.
  };

  [[nodiscard]] static std::optional<Run> run_over(const Board& board, Subject subject);
  [[nodiscard]] Result<std::optional<Hold>> take(Subject subject, Reach reach, bool wait,
                                                 Instant deadline);
  [[nodiscard]] Status await_holder(Subject subject, Instant deadline, bool must);
  void release(Revision lease);
  void serve(const Flush& flush);
  [[nodiscard]] Status let_go(const Flush& flush);

  // These need the board.
  [[nodiscard]] Held* usable(const Board& board, Subject subject);
  [[nodiscard]] Prospect prospect(const Board& board, const Wish& wish, Reach reach);
  [[nodiscard]] Change claim(const Board& board, const Wish& wish, Reach reach);
  [[nodiscard]] bool is_wished_elsewhere(const Board& board, Subject first, Subject last,
                                         Revision before = INT64_MAX) const;
  [[nodiscard]] Change surplus(const Board& board, bool& needs_flush);

  Session& session_;
  SharedLog& log_;

  // Touched only with the board, whose lock guards them.
  std::map<Revision, Held> held_;          // By the revision that made the lease.
  std::map<std::string, Subject> wishes_;  // Of this machine's threads, by key.
  std::uint64_t wishes_made_ = 0;
  std::map<Subject, Subject> reach_;  // By block, where machines have met.

  bool is_putting_off_ =
      false;  // A wish waits for a lease that is busy. Only the thread touches it.
  std::thread thread_;
};

}  // namespace strewfs::cluster
