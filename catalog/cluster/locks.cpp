#include "catalog/cluster/locks.h"

#include <algorithm>

#include "base/interruption.h"
#include "base/wire.h"

namespace strewfs::cluster {
namespace {

using Type = FileLock::Type;

std::string prefix_of(std::uint64_t file) { return fmt::format("locks/{}-", hex_key(file)); }

// What cannot be read, as a later version's may not, is in every lock's way.
std::vector<FileLock> locks_in(const Posting* posting) {
  if (posting == nullptr) return {};
  return wire::decode<std::vector<FileLock>>(bytes_of(posting->value))
      .value_or(std::vector<FileLock>{{Type::exclusive, false}, {Type::exclusive, true}});
}

bool overlap(const FileLock& one, const FileLock& other) {
  return one.first <= other.last && other.first <= one.last;
}

bool adjoin(const FileLock& low, const FileLock& high) {
  return high.first > 0 && low.last == high.first - 1;
}

}  // namespace

std::vector<FileLock> with_lock(const std::vector<FileLock>& locks, FileLock lock) {
  const FileLock asked = lock;
  std::vector<FileLock> result;
  for (const FileLock& old : locks) {
    const bool is_own = old.is_flock == asked.is_flock && old.owner == asked.owner;
    if (is_own && old.type == asked.type &&
        (overlap(old, asked) || adjoin(old, asked) || adjoin(asked, old))) {
      lock.first = std::min(lock.first, old.first);
      lock.last = std::max(lock.last, old.last);
    } else if (is_own && overlap(old, asked)) {
      if (old.first < asked.first) result.emplace_back(old).last = asked.first - 1;
      if (old.last > asked.last) result.emplace_back(old).first = asked.last + 1;
    } else {
      result.push_back(old);
    }
  }
  if (lock.type != Type::none) result.push_back(lock);
  // One order, so that setting a lock again changes nothing.
  std::ranges::sort(result, {}, [](const FileLock& each) {
    return std::tuple(each.is_flock, each.owner, each.first);
  });
  return result;
}

std::optional<FileLock> Locks::obstacle(const Board& board, std::uint64_t file,
                                        const FileLock& lock) const {
  for (const auto& [key, posting] : board.under(prefix_of(file))) {
    const bool is_local = posting.lease == session_.lease();
    for (FileLock other : locks_in(&posting)) {
      if (other.is_flock != lock.is_flock || !overlap(other, lock) ||
          (is_local && other.owner == lock.owner) ||
          (other.type != Type::exclusive && lock.type != Type::exclusive)) {
        continue;
      }
      if (!is_local) other.pid = 0;
      return other;
    }
  }
  return std::nullopt;
}

Result<bool> Locks::edit(std::uint64_t file, const Edit& edit, const FileLock* wanted) {
  const std::string key = session_.own_key(prefix_of(file));
  // A guard cannot see that a key was erased, so each edit also puts one that stays.
  constexpr std::uint64_t kStripes = 64;
  const std::string edited = fmt::format("{}-{:x}", session_.own_key("edited/"), file % kStripes);
  const Instant deadline = session_.deadline();
  while (SteadyClock::now() < deadline) {
    Change change;
    const Result<bool> is_clear = session_.look([&](const Board& board) -> Result<bool> {
      if (wanted != nullptr && obstacle(board, file, *wanted)) return false;
      const std::vector<FileLock> before = locks_in(board.find(key));
      const std::vector<FileLock> after = edit(before);
      if (after.size() > kMostOnFile) return refuse(ENOLCK);
      if (after == before) return true;
      change = {{{{edited}, GuardKind::not_put_since, board.revision}},
                {{edited, "", session_.lease()}}};
      if (wanted != nullptr) {
        change.guards.push_back(
            {Keys::under(prefix_of(file)), GuardKind::not_put_since, board.revision});
      }
      if (after.empty()) change.erasures.push_back({key});
      if (!after.empty()) change.puts.push_back({key, wire::encode(after), session_.lease()});
      return true;
    });
    if (const std::optional<Session::End> end = session_.ended()) return Failure(end->why);
    // A change that is given up half way would leave a lock that no one knows of.
    const Interruption none([] { return false; });
    if (!change.guards.empty() && !TRY(session_.change(std::move(change), deadline))) continue;
    return is_clear;
  }
  return fail(Fault::unreachable, "gave up waiting for etcd to take a lock");
}

// A lock that cannot be given up would keep every machine out for good, unless the lease goes.
Status Locks::give_up(std::uint64_t file, const Edit& edit) {
  const Result<bool> done = this->edit(file, edit, nullptr);
  if (done) {
    session_.look([&](const Board& board) {
      const bool is_member = board.find(session_.own_key(kMembers)) != nullptr;
      if (is_member && board.find(session_.own_key(prefix_of(file))) == nullptr) files_.erase(file);
    });
    return {};
  }
  if (done.error().fault != Fault::posix)
    session_.end(done.error().within("cannot give up a lock"));
  const std::optional<Session::End> end = session_.ended();
  return end && end->is_final ? Status{} : Failure(done.error());
}

Status Locks::await_way(std::uint64_t file, const FileLock& lock) {
  Status waited = refuse(ENOLCK);
  if (++waiting_ <= kMostWaiting) {
    waited = session_.await(Instant::max(), "a lock", [&](const Board& board) {
      return !session_.is_in_touch() || !obstacle(board, file, lock);
    });
  }
  --waiting_;
  return waited;
}

Status Locks::set(std::uint64_t file, const FileLock& lock, bool wait) {
  const auto setting = [](const FileLock& what) -> Edit {
    return [what](const std::vector<FileLock>& locks) { return with_lock(locks, what); };
  };
  if (lock.type == Type::none) return give_up(file, setting(lock));
  for (bool is_fresh = false;;) {
    TRY(session_.await_touch(session_.deadline()));
    if (TRY(edit(file, setting(lock), &lock))) {
      session_.look([&](const Board&) { files_.insert(file); });
      return {};
    }
    if (!wait && !std::exchange(is_fresh, true)) {
      TRY(session_.refresh(session_.deadline()));
      continue;
    }
    // As in the kernel, a flock that cannot be changed at once is given up first.
    if (lock.is_flock) TRY(give_up(file, setting({Type::none, true, lock.owner})));
    if (!wait) return refuse(EAGAIN);
    TRY(await_way(file, lock));
  }
}

std::vector<FileLock> Locks::own_locks(std::uint64_t file) const {
  const std::string key = session_.own_key(prefix_of(file));
  return session_.look([&](const Board& board) { return locks_in(board.find(key)); });
}

Status Locks::take_back(std::uint64_t file, const FileLock& lock,
                        const std::vector<FileLock>& before) {
  return give_up(file, [&](std::vector<FileLock> locks) {
    FileLock cleared = lock;
    cleared.type = Type::none;
    locks = with_lock(locks, cleared);
    for (FileLock old : before) {
      if (lock.is_flock || old.is_flock || old.owner != lock.owner || !overlap(old, lock)) continue;
      old.first = std::max(old.first, lock.first);
      old.last = std::min(old.last, lock.last);
      old.type = std::min(old.type, lock.type);  // Others may have come in beside a shared one.
      locks = with_lock(locks, old);
    }
    return locks;
  });
}

Result<std::optional<FileLock>> Locks::test(std::uint64_t file, const FileLock& lock) {
  TRY(session_.refresh(session_.deadline()));
  return session_.look([&](const Board& board) { return obstacle(board, file, lock); });
}

Status Locks::drop(std::uint64_t file, const std::function<bool(const FileLock&)>& is_doomed) {
  const bool has_any = session_.look([&](const Board& board) {
    return files_.contains(file) || board.find(session_.own_key(prefix_of(file))) != nullptr;
  });
  if (!has_any) return {};
  return give_up(file, [&](std::vector<FileLock> locks) {
    std::erase_if(locks, is_doomed);
    return locks;
  });
}

std::set<std::uint64_t> Locks::locked_files() const {
  return session_.look([&](const Board&) { return files_; });
}

}  // namespace strewfs::cluster
