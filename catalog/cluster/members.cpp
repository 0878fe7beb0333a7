#include "catalog/cluster/members.h"

#include <algorithm>

#include "base/envelope.h"
#include "base/wire.h"
#include "catalog/rows.h"

namespace strewfs::cluster {
namespace {

constexpr const char* kDoor = "door";
constexpr const char* kSessions = "sessions";
constexpr std::string_view kOrphans = "orphans/";

using Declaration = std::tuple<std::uint64_t, std::vector<std::uint64_t>>;

std::uint64_t next_session(const Session& session) {
  return session.look([](const Board& board) {
    const Posting* next = board.find(kSessions);
    return std::max<std::uint64_t>(next != nullptr ? number_in(next->value, "") : 0, 1);
  });
}

// This machine would not see such a member, and might collect what it is uploading.
Status check_none_newer(const Session& session) {
  return session.look([&](const Board& board) -> Status {
    for (const auto& [key, posting] : board.under(kMembers)) {
      const auto plain = open_envelope(session.key(), key, bytes_of(posting.value));
      if (plain || plain.error().fault != Fault::newer) continue;
      return Failure(plain.error().within("another machine of the cluster is newer"));
    }
    return {};
  });
}

}  // namespace

std::vector<Machine> machines(const Session& session) {
  std::vector<Machine> found;
  session.look([&](const Board& board) {
    for (const auto& [key, posting] : board.under(kMembers)) {
      const auto plain = open_envelope(session.key(), key, bytes_of(posting.value));
      auto machine = wire::decode<Machine>(bytes_of(plain.value_or("")));
      if (machine) found.push_back(std::move(*machine));
    }
  });
  std::ranges::sort(found, {}, &Machine::session);
  return found;
}

Status enter(Session& session, Instant deadline) {
  const Change entry{{{{kDoor}, GuardKind::absent}}, {{kDoor, "", session.lease()}}};
  while (true) {
    bool is_inside = false;
    TRY(session.await(deadline, "another machine to finish joining", [&](const Board& board) {
      const Posting* door = board.find(kDoor);
      is_inside = door != nullptr && door->lease == session.lease();
      return door == nullptr || is_inside;
    }));
    if (is_inside) return {};
    TRY(session.change(entry, deadline));
  }
}

Status evict(Session& session, const std::function<bool(const Machine&)>& is_doomed) {
  for (const Machine& machine : machines(session)) {
    if (is_doomed(machine)) TRY(session.evict(machine.lease, session.deadline()));
  }
  return {};
}

Status number_sessions_from(Session& session, std::uint64_t first) {
  TRY(session.change({{{{kDoor}, GuardKind::leased_to, session.lease()}},
                      {{kSessions, hex_key(std::max(first, next_session(session)))}}},
                     session.deadline()));
  return {};
}

Result<std::uint64_t> enrol(Session& session, const replica::Holder& self) {
  TRY(check_none_newer(session));
  const Machine machine{session.lease(), next_session(session), self, Timestamp::now()};
  if (machine.session > kLastSession) {
    return fail(Fault::failed, "the volume has been joined {} times, which is all that it can be",
                kLastSession);
  }
  const std::string key = session.own_key(kMembers);
  const std::string sealed = seal_envelope(session.key(), key, bytes_of(wire::encode(machine)));
  TRY(session.change({{{{kDoor}, GuardKind::leased_to, session.lease()}},
                      {{key, sealed, session.lease()}, {kSessions, hex_key(machine.session + 1)}},
                      {{kDoor}}},
                     session.deadline()));
  if (std::ranges::count(machines(session), session.lease(), &Machine::lease) == 0) {
    return fail(Fault::unreachable, "this machine's lease in etcd ended while it was joining");
  }
  return machine.session;
}

Status declare_orphans(Session& session, std::uint64_t sequence,
                       const std::vector<std::uint64_t>& in_use) {
  const std::string key = session.own_key(kOrphans);
  const Revision known = session.look([](const Board& board) { return board.revision; });
  // The guard keeps a request that was held up from undoing a later one.
  const Change declaration{{{{key}, GuardKind::not_put_since, known}},
                           {{key, wire::encode(Declaration{sequence, in_use}), session.lease()}}};
  if (TRY(session.change(declaration, session.deadline()))) return {};
  return fail(Fault::busy, "an earlier request came in between");
}

std::optional<std::set<std::uint64_t>> orphans_used_elsewhere(const Session& session,
                                                              std::uint64_t sequence) {
  return session.look([&](const Board& board) -> std::optional<std::set<std::uint64_t>> {
    std::set<std::uint64_t> used;
    for (const auto& [key, member] : board.under(kMembers)) {
      if (member.lease == session.lease() || member.value.empty()) continue;
      const Posting* posting = board.find(std::string(kOrphans) + hex_key(member.lease));
      if (posting == nullptr) return std::nullopt;
      const auto declared = wire::decode<Declaration>(bytes_of(posting->value));
      if (!declared || std::get<0>(*declared) < sequence) return std::nullopt;
      used.insert(std::get<1>(*declared).begin(), std::get<1>(*declared).end());
    }
    return used;
  });
}

}  // namespace strewfs::cluster
