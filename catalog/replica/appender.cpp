#include "catalog/replica/appender.h"

#include "base/envelope.h"
#include "base/log.h"
#include "base/text.h"
#include "catalog/replica/claim.h"
#include "catalog/replica/forks.h"

namespace strewfs::replica {
namespace {

using namespace std::chrono_literals;

// Fetching a record costs about as much as applying this many bytes.
constexpr std::uint64_t kWeightOfRecord = 16 * kKiB;

// A replica this far behind is left out, and caught up later.
constexpr std::size_t kMostUnanswered = 16;
constexpr std::size_t kLook = std::size_t{1} << 63U;

}  // namespace

SealedRecord seal_record(const Key& volume_key, Epoch epoch, const Head& previous,
                         const Shipment& shipment, Payload payload, const Amendment& amendment) {
  const std::optional<Membership>& change = amendment.membership;
  const RecordHeader& last = previous.header;
  // An adopted change may never have been stored, so a new epoch must still outrank its rivals on
  // the old quorum.
  const Membership unfinished_change = last.position.epoch == epoch ? Membership{} : last.former;
  Record record{.payload = std::move(payload)};
  record.header = {
      .position = {epoch, previous.sequence() + 1},
      .previous = previous.hash,
      .continues = last.position.epoch == epoch ? last.continues : last.position,
      .membership = change.value_or(last.membership),
      .former = change ? last.membership : unfinished_change,
      .commit = shipment.token,
      .time = shipment.changesets.empty() ? Timestamp::now() : shipment.time,
      .weight = last.weight + kWeightOfRecord + record.payload.size,
      .names_added = shipment.names_added,
      .names_removed = shipment.names_removed,
      .floor = std::max(last.floor, amendment.floor),
  };
  require(record.payload.size < kLargestObject - kMiB, "a record that can be read back");
  auto sealed = std::make_shared<const std::string>(seal_envelope(
      volume_key, record_name(record.header.position), bytes_of(wire::encode(record))));
  return {{std::move(record.header), sha256(bytes_of(*sealed))}, sealed};
}

void Appender::prepare(const Shipment& shipment, const Amendment& amendment) {
  prepare(seal_record(key_, epoch_, head_, shipment, Payload::pack(shipment.changesets), amendment),
          false);
}

void Appender::prepare(SealedRecord record, bool may_be_there) {
  require(!pending_, "one record at a time");
  pending_ = Pending{std::move(record.head), std::move(record.sealed), may_be_there};
}

void Appender::skip_to(Head head) {
  // A put of ours that failed may have cleared away the other machine's copy.
  for (const BackendId id : head.header.membership.ids()) {
    if (pending_ && !pending_->stored.contains(id)) missed_.insert(id);
  }
  if (head.hash != head_.hash) has_seen_head_ = false;
  head_ = std::move(head);
  pending_.reset();
}

std::uint64_t Appender::last_prepared() const {
  return pending_ ? pending_->head.sequence() : head_.sequence();
}

bool Appender::ask(Member& member, std::size_t tag, RecordPut put) {
  const std::optional<Vetting::Witness> witness = member.vetting().witness();
  if (!witness || unanswered_[&member] >= kMostUnanswered) return false;
  if (witness->sequence >= head_.header.floor) put.witness = witness->object;
  ++unanswered_[&member];
  replies_.ask(member, tag, std::move(put));
  return true;
}

void Appender::take(const Replies::Reply& reply) {
  Member& member = *reply.member;
  --unanswered_[&member];
  const bool is_look = reply.tag >= kLook;
  const Position position{epoch_, reply.tag % kLook};
  const RecordPut::Outcome outcome = reply.result.value_or(RecordPut::Outcome{});

  if (outcome.rival) rival_ = outcome.rival->holder;
  if (outcome.is_rolled_back) {
    if (member.vetting().is_vetted())
      log::warning("backend {} has lost a record that it had stored", quote(member.name()));
    member.vetting().note_rollback();
    missed_.insert(member.id());
  }
  // A look may find a record that this appender or its cluster has stored in the meantime.
  const bool may_be_ours =
      is_look && (writers_ == Writers::several || position.sequence <= last_prepared());
  if (outcome.is_taken && !may_be_ours) {
    collision_ = fail(Fault::corrupt, "backend {} already has another record {}, so {}",
                      quote(member.name()), position.sequence,
                      writers_ == Writers::one
                          ? "this machine has gone back in time, as when a VM is reverted"
                          : "etcd has gone back in time, and must be started empty")
                     .error();
  }
  if (is_look) return;

  const bool is_stored = reply.result && !outcome.is_rolled_back && !outcome.is_taken;
  if (is_stored) member.vetting().confirm({position.sequence, record_name(position)});
  if (pending_ && position.sequence == pending_->head.sequence()) {
    pending_->asked.erase(member.id());
    if (is_stored) pending_->stored.insert(member.id());
    // That one is full matters most, since the user can mend it.
    if (!reply.result && (!pending_->failure || pending_->failure->fault != Fault::no_space))
      pending_->failure = reply.result.error().within(member.name());
  } else if (!is_stored) {
    missed_.insert(member.id());
  }
}

void Appender::collect(Instant until) {
  while (const auto reply = replies_.next(until)) take(*reply);
}

// A witness covers only this machine's own records, so it would not show that another's are lost.
Status Appender::find_head(const std::stop_token& abandon) {
  Gather<std::optional<Buffer>> peeks(fleet_.io_timeout(), abandon);
  for (Member* member : vetted_members(fleet_)) {
    if (!head_.header.membership.ids().contains(member->id())) continue;
    peeks.ask(
        *member, 0,
        [name = record_name(head_.position())](Backend& backend, const std::stop_token& stop) {
          return backend.peek(name, 1, stop);
        });
  }
  std::vector<Member*> lacking;
  while (const auto reply = peeks.next()) {
    if (reply->result && *reply->result) return {};
    if (reply->result) lacking.push_back(reply->member);
  }
  if (!head_.header.meets_every_quorum(ids_of(lacking))) {
    return fail(Fault::unreachable, "too few of the catalog's replicas answer{}",
                fleet_.describe_problems());
  }
  for (Member* member : lacking) member->vetting().note_rollback();
  return {};
}

Failure Appender::shortfall(const Pending& pending) const {
  std::string problems = fleet_.describe_problems();
  for (const Member* member : fleet_.members()) {
    if (!member->health().online || member->vetting().is_vetted()) continue;
    problems += fmt::format("\n  {}: its log is being compared with the volume's", member->name());
  }
  const Error last = pending.failure.value_or(Error{});
  return fail(last.fault == Fault::no_space ? Fault::no_space : Fault::unreachable,
              "the catalog's changes wait in state_dir: {} took them, and {} are needed{}{}",
              count_of(pending.stored.size(), "backend"), pending.head.header.membership.quorum,
              problems.empty() && pending.failure ? "\n  " + last.message : "", problems);
}

Status Appender::store(bool reforming, const std::stop_token& abandon) {
  require(pending_.has_value(), "a prepared record");
  collect(SteadyClock::now());
  if (!has_seen_head_) TRY(find_head(abandon));
  has_seen_head_ = true;

  Pending& pending = *pending_;
  pending.failure.reset();
  const RecordHeader& header = pending.head.header;
  BackendSet wanted = header.membership.ids();
  wanted.merge(header.former.ids());
  for (Member* member : fleet_.online()) {
    const BackendId id = member->id();
    const bool settled = pending.stored.contains(id) || pending.asked.contains(id);
    if (must_stop() || !wanted.contains(id) || settled) continue;
    if (ask(*member, pending.head.sequence(),
            {key_, header.position, pending.sealed, {}, pending.may_be_there})) {
      pending.asked.insert(id);
    }
  }

  const auto enough = [&](const BackendSet& backends) {
    return reforming ? header.membership.is_quorum(backends) : header.is_quorum(backends);
  };
  // While reforming, the survivors all count: only together do they meet every old quorum.
  while (!must_stop() && (reforming || !enough(pending.stored)) && !pending.asked.empty()) {
    const auto reply = replies_.next(Instant::max(), abandon);
    if (!reply) break;
    take(*reply);
  }
  if (rival_) return fail(Fault::failed, "{} has taken the volume over", describe(*rival_));
  if (collision_) return Failure(*collision_);
  if (!enough(pending.stored)) return shortfall(pending);

  for (const BackendId id : header.membership.ids()) {
    if (!pending.stored.contains(id) && !pending.asked.contains(id)) missed_.insert(id);
  }
  head_ = std::move(pending.head);
  pending_.reset();
  return {};
}

void Appender::look_for_rival(const std::stop_token& abandon) {
  const Membership& membership = head_.header.membership;
  const Position next{epoch_, last_prepared() + 1};
  BackendSet asked;
  for (Member* member : fleet_.online()) {
    if (membership.ids().contains(member->id()) &&
        ask(*member, kLook + next.sequence, {key_, next}))
      asked.insert(member->id());
  }

  // Any claim that counts is on one of a quorum.
  BackendSet clear;
  const Instant until = SteadyClock::now() + 2s;
  while (!must_stop() && !membership.is_quorum(clear) && !asked.empty()) {
    const auto reply = replies_.next(until, abandon);
    if (!reply) return;
    take(*reply);
    if (reply->tag >= kLook && asked.erase(reply->member->id()) == 1 && reply->result &&
        !reply->result->is_rolled_back) {
      clear.insert(reply->member->id());
    }
  }
}

}  // namespace strewfs::replica
