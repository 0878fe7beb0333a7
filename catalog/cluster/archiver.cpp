#include "catalog/cluster/archiver.h"

#include <algorithm>

#include "base/log.h"
#include "catalog/replica/claim.h"

namespace strewfs::cluster {
namespace {

using namespace std::chrono_literals;

constexpr Duration kTick = 250ms;
constexpr Duration kTurn = 2s;

// How soon an idle cluster notices that it has been taken over.
constexpr Duration kLookEvery = 30s;

}  // namespace

Archiver::Archiver(Session& session, Fleet& fleet, const Head& head)
    : session_(session),
      appender_(fleet, session.key(), head.position().epoch, head,
                replica::Appender::Writers::several),
      head_(head),
      sequence_(head.sequence()),
      thread_(&Archiver::run, this) {}

Archiver::~Archiver() {
  session_.end();
  thread_.join();
}

Head Archiver::head() const {
  const std::scoped_lock lock(mutex_);
  return head_;
}

std::optional<Error> Archiver::stalled() const {
  const std::scoped_lock lock(mutex_);
  return stalled_;
}

BackendSet Archiver::take_missed() {
  const std::scoped_lock lock(mutex_);
  return std::exchange(missed_, {});
}

Status Archiver::await(std::uint64_t sequence, Instant deadline) {
  const Status stored = session_.await(deadline, "the backends to store the catalog's changes",
                                       [&](const Board&) { return sequence_ >= sequence; });
  const std::optional<Error> why = stalled();
  return stored || !why || session_.ended() ? stored : Failure(*why);
}

void Archiver::run() {
  Instant next_look = SteadyClock::now() + kLookEvery;
  for (std::uint64_t seen = 0; session_.rest(waiting_since_ || stalled() ? kTick : 2s, seen);) {
    if (SteadyClock::now() >= next_look) {
      appender_.look_for_rival(session_.stop_token());
      next_look = SteadyClock::now() + kLookEvery;
    }
    Result<bool> stored = true;
    while (stored.value_or(false) && !appender_.rival()) stored = step();

    if (const std::optional<replica::Holder>& rival = appender_.rival()) {
      // One with the same etcd has formed the cluster anew, after etcd had lost it.
      session_.end(fail(Fault::failed, "{} has taken the volume over", describe(*rival)).error(),
                   rival->cluster != session_.etcd_id());
    } else if (!stored && stored.error().fault == Fault::corrupt) {
      session_.end(stored.error());
    } else if (!stored && !stalled() && !session_.ended()) {
      log::error("{}", stored.error().message);
    }
    const std::scoped_lock lock(mutex_);
    stalled_ = stored ? std::nullopt : std::optional(stored.error());
  }
}

void Archiver::show() {
  {
    const std::scoped_lock lock(mutex_);
    missed_.merge(appender_.take_missed());
    if (head_.sequence() == appender_.head().sequence()) return;
    head_ = appender_.head();
    sequence_ = head_.sequence();
  }
  waiting_since_.reset();
  session_.wake();
}

// The machines take turns by their own clocks, its author first, and rest for the second half of
// each. A put that fails can spoil the copy that another machine is making.
bool Archiver::is_our_turn(LeaseId author) const {
  std::vector<LeaseId> order;
  session_.look([&](const Board& board) {
    for (const auto& [key, member] : board.under(kMembers)) {
      if (!member.value.empty()) order.push_back(member.lease);
    }
  });
  if (order.size() < 2) return true;
  std::ranges::rotate(order, std::ranges::find(order, author));
  const auto waited = SteadyClock::now() - waiting_since_.value_or(SteadyClock::now());
  return order[(waited / kTurn) % order.size()] == session_.lease() && waited % kTurn < kTurn / 2;
}

Result<bool> Archiver::step() {
  appender_.collect(SteadyClock::now());
  const std::optional<Head> marked = TRY(marked_archived(session_));
  if (!marked || marked->position().epoch != appender_.head().position().epoch) {
    return fail(Fault::corrupt, "etcd no longer has the log that this machine joined");
  }
  if (marked->sequence() > sequence_) appender_.skip_to(*marked);
  show();
  if (marked->sequence() < sequence_) TRY(mark_archived(session_, appender_.head()));

  const std::optional<Posted> next =
      session_.look([&](const Board& board) { return find_posted(board, sequence_ + 1); });
  if (!next) return false;
  const bool is_new = !waiting_since_;
  if (is_new) waiting_since_ = SteadyClock::now();
  if (!is_our_turn(next->author)) {
    appender_.skip_to(appender_.head());
    const std::optional<Error> before = is_new ? std::nullopt : stalled();
    return before ? Result<bool>(Failure(*before)) : false;
  }
  // An etcd that was restored meanwhile may have given this record's place to another.
  if (!session_.is_in_touch() || SteadyClock::now() - *waiting_since_ > kTick) {
    TRY(session_.await_touch(session_.deadline()));
    TRY(session_.refresh(session_.deadline()));
  }
  if (!appender_.has_pending()) {
    Head head = TRY(open_posted(session_.key(), appender_.head(), *next)).head;
    appender_.prepare({std::move(head), std::make_shared<const std::string>(next->sealed)},
                      !is_new || next->author != session_.lease());
  }
  TRY(appender_.store(false, session_.stop_token()));
  show();
  return true;
}

}  // namespace strewfs::cluster
