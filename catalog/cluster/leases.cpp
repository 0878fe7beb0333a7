#include "catalog/cluster/leases.h"

#include <algorithm>

#include "base/interruption.h"
#include "base/log.h"
#include "base/pause.h"

namespace strewfs::cluster {
namespace {

using namespace std::chrono_literals;

constexpr std::string_view kLeases = "leases/";
constexpr std::string_view kWishes = "wishes/";

constexpr Duration kIdleAfter = 10s;

// A handover costs as much as a hundred calls, so a lease that is in constant use stays a little.
constexpr Duration kBusyWithin = 2ms;
constexpr Duration kLeastTenure = 50ms;

constexpr std::size_t kMostErasuresAtOnce = 100;
constexpr std::size_t kMostBlocksRemembered = 4096;

Subject block_of(Subject subject) { return subject - (subject % kSubjectsInBlock); }

// The keys under `prefix` that begin with one of these subjects.
Keys keys_between(std::string_view prefix, Subject first, Subject last) {
  return {std::string(prefix) + hex_key(first),
          Keys::under(std::string(prefix) + hex_key(last)).to};
}

Keys block_keys(std::string_view prefix, Subject subject) {
  return keys_between(prefix, block_of(subject), block_of(subject) + (kSubjectsInBlock - 1));
}

}  // namespace

// One thread's need of a subject. It is posted only if that has to wait.
class Leases::Wish {
 public:
  Wish(Leases& leases, Subject subject) : leases_(leases), subject_(subject) {
    leases_.session_.look([&](const Board&) {
      key_ = fmt::format("{}{}-{}-{:x}", kWishes, hex_key(subject),
                         hex_key(leases_.session_.lease()), ++leases_.wishes_made_);
      leases_.wishes_[key_] = subject;
    });
  }
  Wish(const Wish&) = delete;
  Wish& operator=(const Wish&) = delete;

  // The serving thread erases what is left of it.
  ~Wish() {
    leases_.session_.look([&](const Board&) { leases_.wishes_.erase(key_); });
    if (is_posted_) leases_.session_.wake();
  }

  [[nodiscard]] Subject subject() const { return subject_; }
  [[nodiscard]] const std::string& key() const { return key_; }

  // False if it stands there already.
  [[nodiscard]] Result<bool> post(Instant deadline) {
    Session& session = leases_.session_;
    if (session.look([&](const Board& board) { return board.find(key_) != nullptr; })) return false;
    is_posted_ = true;
    TRY(session.change({.puts = {{key_, "", session.lease()}}}, deadline));
    return true;
  }

 private:
  Leases& leases_;
  const Subject subject_;
  std::string key_;
  bool is_posted_ = false;
};

void Leases::start(Flush flush) { thread_ = std::thread(&Leases::serve, this, std::move(flush)); }

void Leases::stop() {
  session_.end();
  if (thread_.joinable()) thread_.join();
}

std::optional<Leases::Run> Leases::run_over(const Board& board, Subject subject) {
  const auto next = board.postings.lower_bound(std::string(kLeases) + hex_key(subject) + '\x7f');
  if (next == board.postings.begin()) return std::nullopt;
  const auto& [key, posting] = *std::prev(next);
  if (!key.starts_with(kLeases)) return std::nullopt;
  const Run run{number_in(key, kLeases), number_in(key, kLeases, 1), &key, &posting};
  return subject <= run.last ? std::optional(run) : std::nullopt;
}

// A lease that is closing serves only until its last hold is gone.
Leases::Held* Leases::usable(const Board& board, Subject subject) {
  const std::optional<Run> run = run_over(board, subject);
  if (!run || run->posting->lease != session_.lease() || !session_.is_in_touch()) return nullptr;
  Held& held = held_[run->posting->created];
  return held.is_current && (!held.is_closing || held.holds > 0) ? &held : nullptr;
}

bool Leases::admit(std::span<const Subject> subjects, std::uint64_t commit) {
  const Instant now = SteadyClock::now();
  return session_.look([&](const Board& board) {
    return std::ranges::all_of(subjects, [&](Subject subject) {
      Held* held = usable(board, subject);
      if (held == nullptr) return false;
      held->commit = std::max(held->commit, commit);
      held->used = now;
      return true;
    });
  });
}

bool Leases::is_wished_elsewhere(const Board& board, Subject first, Subject last,
                                 Revision before) const {
  return std::ranges::any_of(
      board.among(keys_between(kWishes, first, last)), [&](const auto& wish) {
        return wish.second.lease != session_.lease() && wish.second.created < before;
      });
}

// The longest run around the subject that is within reach, free, and wished for by no other.
Change Leases::claim(const Board& board, const Wish& wish, Reach reach) {
  const Subject subject = wish.subject();
  const Subject block = block_of(subject);
  const auto known = reach_.find(block);
  Subject width = known != reach_.end() ? known->second : kSubjectsInBlock;
  if (known != reach_.end()) known->second = std::min(2 * width, kSubjectsInBlock);
  if (reach == Reach::narrow) width = 1;
  Subject first = subject - std::min(subject - block, width - 1);
  Subject last = subject + std::min(block + (kSubjectsInBlock - 1) - subject, width - 1);
  const auto avoid = [&](Subject from, Subject to) {
    if (to < subject) first = std::max(first, to + 1);
    if (from > subject) last = std::min(last, from - 1);
  };
  for (const auto& [key, lease] : board.among(block_keys(kLeases, subject))) {
    avoid(number_in(key, kLeases), number_in(key, kLeases, 1));
  }
  for (const auto& [key, other] : board.among(block_keys(kWishes, subject))) {
    if (other.lease != session_.lease()) avoid(number_in(key, kWishes), number_in(key, kWishes));
  }
  return {{{block_keys(kLeases, subject), GuardKind::not_put_since, board.revision}},
          {{fmt::format("{}{}-{}", kLeases, hex_key(first), hex_key(last)), "", session_.lease()}},
          {{wish.key()}}};
}

Leases::Prospect Leases::prospect(const Board& board, const Wish& wish, Reach reach) {
  Prospect found{.revision = board.revision};
  const std::optional<Run> run = run_over(board, wish.subject());
  if (run && run->posting->lease == session_.lease()) {
    Held& held = held_[run->posting->created];
    if (held.is_closing) return found;
    ++held.holds;
    found.held = run->posting->created;
    return found;
  }
  const Posting* posted = board.find(wish.key());
  found.is_foreign = run || is_wished_elsewhere(board, wish.subject(), wish.subject(),
                                                posted != nullptr ? posted->created : INT64_MAX);
  if (found.is_foreign) {
    reach_[block_of(wish.subject())] = 1;
  } else {
    found.claim = claim(board, wish, reach);
  }
  return found;
}

Result<std::optional<Custody::Hold>> Leases::take(Subject subject, Reach reach, bool wait,
                                                  Instant deadline) {
  Wish wish(*this, subject);
  do {
    TRY(session_.await_touch(deadline));
    Prospect found =
        session_.look([&](const Board& board) { return prospect(board, wish, reach); });
    if (found.held != 0) {
      Hold hold(this, [lease = found.held](Leases* self) { self->release(lease); });
      if (!session_.look([&](const Board&) { return held_[found.held].is_current; })) {
        TRY(log_.catch_up(deadline));
        session_.look([&](const Board&) { held_[found.held].is_current = true; });
      }
      return hold;
    }
    if (found.claim) {
      TRY(session_.change(std::move(*found.claim), deadline));
    } else if (!wait) {
      return std::nullopt;
    } else if (!found.is_foreign || !TRY(wish.post(deadline))) {
      TRY(session_.await(deadline, "another machine to hand over what it is changing",
                         [&](const Board& board) { return board.revision != found.revision; }));
    }
  } while (SteadyClock::now() < deadline);
  return fail(Fault::unreachable,
              "gave up waiting for another machine to hand over what it is changing");
}

void Leases::release(Revision lease) {
  const bool can_go = session_.look([&](const Board&) {
    Held& held = held_[lease];
    held.used = SteadyClock::now();
    return --held.holds == 0 && held.is_closing;
  });
  if (can_go) session_.wake();
}

Result<Custody::Hold> Leases::hold(std::vector<Subject> subjects, Reach reach) {
  // In one order on every machine, so that none waits for one that waits for it.
  std::ranges::sort(subjects);
  const Instant deadline = session_.deadline();
  TRY(session_.await_touch(deadline));
  auto holds = std::make_shared<std::vector<Hold>>();
  std::optional<Subject> covered;  // The end of the last run. Were that closing, it would refuse.
  for (const Subject subject : subjects) {
    if (covered && subject <= *covered) continue;
    holds->push_back(TRY(take(subject, reach, true, deadline)).value_or(nullptr));
    covered = session_.look([&](const Board& board) {
      return run_over(board, subject).value_or(Run{0, subject}).last;
    });
  }
  return holds;
}

Result<std::optional<Custody::Hold>> Leases::try_hold(Subject subject, Reach reach) {
  return take(subject, reach, false, session_.deadline());
}

Status Leases::await_holder(Subject subject, Instant deadline, bool must) {
  const auto foreign_lease = [&](const Board& board) -> Revision {
    const std::optional<Run> run = run_over(board, subject);
    return run && run->posting->lease != session_.lease() ? run->posting->created : 0;
  };
  if (const Revision lease = session_.look(foreign_lease); lease != 0) {
    Wish wish(*this, subject);
    TRY(wish.post(deadline));
    TRY(session_.await(deadline, "another machine to show its changes", [&](const Board& board) {
      return foreign_lease(board) != lease || (!must && !session_.is_in_touch());
    }));
  }
  return log_.catch_up(deadline);
}

Status Leases::freshen(Subject subject) {
  if (admit({&subject, 1}, 0)) return {};
  // A volume that has left this cluster is shown as it was.
  if (const auto end = session_.ended(); end && end->is_final) return {};
  const Instant deadline = session_.deadline();
  TRY(session_.refresh(deadline));
  return await_holder(subject, deadline, true);
}

Status Leases::glance(Subject subject) {
  if (!session_.is_in_touch()) return {};
  if (session_.look([&](const Board& board) { return usable(board, subject) != nullptr; }))
    return {};
  const Status waited = await_holder(subject, session_.deadline(), false);
  return waited || waited.error().fault == Fault::posix ? waited : Status{};
}

// Closes the leases that others wish for or that lie idle, and erases those that can go now, along
// with wishes that no thread has any more.
Change Leases::surplus(const Board& board, bool& needs_flush) {
  Change change;
  const auto erase = [&](const std::string& key, const Posting& posting) {
    if (change.erasures.size() == kMostErasuresAtOnce) return;
    change.guards.push_back({{key}, GuardKind::not_put_since, posting.modified});
    change.erasures.push_back({key});
  };
  is_putting_off_ = false;
  std::set<Revision> standing;
  for (const auto& [key, lease] : board.under(kLeases)) {
    if (lease.lease != session_.lease()) continue;
    standing.insert(lease.created);
    Held& held = held_[lease.created];
    const Subject first = number_in(key, kLeases);
    const Subject last = number_in(key, kLeases, 1);
    const bool is_flushed = held.commit <= log_.ordered();
    // Whoever has waited for it gets one turn.
    const bool is_awaited =
        !held.is_current && std::ranges::any_of(std::views::values(wishes_), [&](Subject subject) {
          return first <= subject && subject <= last;
        });
    if (!held.is_closing && !is_awaited && is_wished_elsewhere(board, first, last)) {
      const Instant now = SteadyClock::now();
      held.is_closing = now - held.used > kBusyWithin || now - held.taken > kLeastTenure;
      is_putting_off_ |= !held.is_closing;
      reach_[block_of(first)] = 1;
    }
    held.is_closing |=
        !is_awaited && held.holds == 0 && SteadyClock::now() - held.used > kIdleAfter;
    if (!held.is_closing || held.holds > 0) continue;
    if (is_flushed) erase(key, lease);
    needs_flush |= !is_flushed;
  }
  std::erase_if(held_, [&](const auto& entry) {
    return !standing.contains(entry.first) && entry.second.holds == 0;
  });
  if (reach_.size() > kMostBlocksRemembered) reach_.clear();
  for (const auto& [key, wish] : board.under(kWishes)) {
    if (wish.lease == session_.lease() && !wishes_.contains(key)) erase(key, wish);
  }
  return change;
}

Status Leases::let_go(const Flush& flush) {
  while (true) {
    bool needs_flush = false;
    std::vector<Revision> closed;
    Change change = session_.look([&](const Board& board) {
      Change erasures = surplus(board, needs_flush);
      for (const auto& [lease, held] : held_) {
        if (held.is_closing && held.holds == 0) closed.push_back(lease);
      }
      return erasures;
    });
    if (!change.erasures.empty() && !TRY(session_.change(std::move(change), session_.deadline()))) {
      return {};
    }
    if (!needs_flush) return {};
    TRY(flush());
    // A commit that `admit` was told of may have come to nothing.
    session_.look([&](const Board&) {
      for (const Revision lease : closed) held_[lease].commit = 0;
    });
  }
}

void Leases::serve(const Flush& flush) {
  const Interruption interruption([&] { return session_.ended().has_value(); });
  bool has_failed = false;
  for (std::uint64_t seen = 0; session_.rest(is_putting_off_ ? kBusyWithin : 1s, seen);) {
    const Status done = let_go(flush);
    if (!done && !has_failed && !session_.ended()) {
      log::error("other machines may be waiting for this one: {}", done.error().describe());
    }
    has_failed = !done;
    if (has_failed) pause(100ms, session_.stop_token());
  }
}

}  // namespace strewfs::cluster
