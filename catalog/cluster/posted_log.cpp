#include "catalog/cluster/posted_log.h"

#include "base/envelope.h"
#include "base/wire.h"

namespace strewfs::cluster {
namespace {

constexpr const char* kNewest = "newest";
constexpr const char* kArchived = "archived";
constexpr const char* kFloor = "floor";
constexpr const char* kSnapshot = "snapshot";
constexpr std::string_view kRecords = "log/";

// Its author, how many pieces come before, and the last piece.
using Ending = std::tuple<LeaseId, std::uint64_t, std::string>;

std::string record_key(std::uint64_t sequence) { return std::string(kRecords) + hex_key(sequence); }

std::string piece_key(std::uint64_t sequence, std::uint64_t piece) {
  return record_key(sequence) + "-" + hex_key(piece);
}

std::uint64_t number_at(const Board& board, std::string_view key) {
  const Posting* posting = board.find(key);
  return posting != nullptr ? number_in(posting->value, "") : 0;
}

bool has_floor(const Board& board, LeaseId machine) {
  const Posting* floor = board.find(kFloor);
  return floor != nullptr && floor->lease == machine;
}

Change::Put archived_mark(const Session& session, const Head& head) {
  return {kArchived, seal_envelope(session.key(), kArchived, bytes_of(wire::encode(head)))};
}

// A machine that lags a little then need not turn to the backends.
std::uint64_t oldest_worth_keeping(const Board& board) {
  constexpr std::size_t kMostKeys = 32;
  constexpr std::size_t kMostBytes = 2 * kMiB;
  std::size_t keys = 0;
  std::size_t bytes = 0;
  for (const auto& [key, posting] : std::views::reverse(board.under(kRecords))) {
    bytes += posting.value.size();
    if (++keys > kMostKeys || bytes > kMostBytes) return number_in(key, kRecords) + 1;
  }
  return 0;
}

}  // namespace

std::uint64_t newest_posted(const Board& board) { return number_at(board, kNewest); }

std::optional<Posted> find_posted(const Board& board, std::uint64_t sequence) {
  const Posting* posting = board.find(record_key(sequence));
  if (posting == nullptr) return std::nullopt;
  // What is malformed or missing fails to authenticate.
  const auto [author, pieces, last] =
      wire::decode<Ending>(bytes_of(posting->value)).value_or(Ending{});
  Posted posted{author};
  for (std::uint64_t number = 0; number < pieces; ++number) {
    const Posting* piece = board.find(piece_key(sequence, number));
    if (piece == nullptr) break;
    posted.sealed += piece->value;
  }
  posted.sealed += last;
  return posted;
}

Result<Opened> open_posted(const Key& volume_key, const Head& previous, const Posted& posted) {
  const Position position{previous.position().epoch, previous.sequence() + 1};
  const auto plain =
      open_envelope(volume_key, replica::record_name(position), bytes_of(posted.sealed));
  if (!plain && plain.error().fault == Fault::newer) return Failure(plain.error());
  auto record = wire::decode<replica::Record>(bytes_of(plain.value_or("")));
  if (!record || record->header.previous != previous.hash) {
    return fail(Fault::corrupt, "record {} in etcd is not the one that follows this machine's last",
                position.sequence);
  }
  return Opened{{std::move(record->header), sha256(bytes_of(posted.sealed))},
                std::move(record->payload)};
}

Result<std::optional<Head>> marked_archived(const Session& session) {
  const std::string sealed = session.look([](const Board& board) {
    const Posting* mark = board.find(kArchived);
    return mark != nullptr ? mark->value : "";
  });
  if (sealed.empty()) return std::nullopt;
  const std::string plain = TRY(open_envelope(session.key(), kArchived, bytes_of(sealed)));
  return TRY(wire::decode<Head>(bytes_of(plain)));
}

Status mark_archived(Session& session, const Head& head) {
  const auto [known, oldest] = session.look(
      [](const Board& board) { return std::pair(board.revision, oldest_worth_keeping(board)); });
  if (TRY(marked_archived(session)).value_or(head).sequence() >= head.sequence()) return {};
  TRY(session.change(
      {{{{kArchived}, GuardKind::not_put_since, known}},
       {archived_mark(session, head)},
       {{record_key(0), record_key(std::clamp<std::uint64_t>(oldest, 1, head.sequence()))}}},
      session.deadline()));
  return {};
}

Status begin_log(Session& session, const Head& head) {
  const Revision known = session.look([](const Board& board) { return board.revision; });
  TRY(session.change({{{{kNewest}, GuardKind::not_put_since, known}},
                      {{kNewest, hex_key(head.sequence())}, archived_mark(session, head)},
                      {Keys::under(kRecords), {kSnapshot}}},
                     session.deadline()));
  if (TRY(marked_archived(session)).value_or(Head{}).hash == head.hash) return {};
  return fail(Fault::unreachable, "etcd did not take the volume's log; mount again");
}

Status erase_log(Session& session) {
  TRY(session.change({.erasures = {Keys::under(kRecords), {kNewest}, {kArchived}, {kSnapshot}}},
                     session.deadline()));
  return {};
}

bool may_post(const Board& board, LeaseId machine) {
  return board.find(kFloor) == nullptr || has_floor(board, machine);
}

Status take_floor(Session& session) {
  const Instant deadline = session.deadline();
  while (true) {
    bool has_it = false;
    TRY(session.await(deadline, "another machine to post its record", [&](const Board& board) {
      has_it = has_floor(board, session.lease());
      return may_post(board, session.lease());
    }));
    if (has_it) return {};
    TRY(session.change({{{{kFloor}, GuardKind::absent}}, {{kFloor, "", session.lease()}}},
                       deadline));
  }
}

Status yield_floor(Session& session) {
  if (!session.look([&](const Board& board) { return has_floor(board, session.lease()); })) {
    return {};
  }
  TRY(session.change({{{{kFloor}, GuardKind::leased_to, session.lease()}}, {}, {{kFloor}}},
                     session.deadline()));
  return {};
}

Result<bool> post(Session& session, const replica::SealedRecord& record) {
  const std::uint64_t sequence = record.head.sequence();
  const auto [newest, known, has_it] = session.look([&](const Board& board) {
    return std::tuple(newest_posted(board), board.revision, has_floor(board, session.lease()));
  });
  if (newest + 1 != sequence) return false;
  const std::vector<Change::Guard> guards{
      {{kNewest}, GuardKind::not_put_since, known},
      {{kFloor}, has_it ? GuardKind::leased_to : GuardKind::absent, session.lease()}};

  std::string_view rest = *record.sealed;
  std::uint64_t pieces = 0;
  for (; has_it && rest.size() > kLargestPiece; rest.remove_prefix(kLargestPiece)) {
    const std::string key = piece_key(sequence, pieces++);
    Change piece{guards, {{key, std::string(rest.substr(0, kLargestPiece))}}};
    // A piece of an earlier attempt, held up on its way, must not replace this one.
    piece.guards.push_back({{key}, GuardKind::not_put_since, known});
    if (!TRY(session.change(std::move(piece), session.deadline()))) return false;
  }
  Change ending{guards,
                {{record_key(sequence), wire::encode(Ending{session.lease(), pieces, rest})},
                 {kNewest, hex_key(sequence)}},
                {{kFloor}}};
  // Nor may the ending of an earlier attempt close these pieces.
  if (pieces > 0) {
    const Revision now = session.look([](const Board& board) { return board.revision; });
    ending.guards.push_back({Keys::under(record_key(sequence)), GuardKind::not_put_since, now});
  }
  return session.change(std::move(ending), session.deadline());
}

bool is_snapshot_due(const Session& session, const Head& head) {
  return session.look(
      [&](const Board& board) { return head.header.weight >= number_at(board, kSnapshot); });
}

Result<bool> claim_snapshot(Session& session, const Head& head, std::uint64_t weight) {
  const Revision known = session.look([](const Board& board) { return board.revision; });
  if (!is_snapshot_due(session, head)) return false;
  return session.change({{{{kSnapshot}, GuardKind::not_put_since, known}},
                         {{kSnapshot, hex_key(head.header.weight + weight)}}},
                        session.deadline());
}

}  // namespace strewfs::cluster
