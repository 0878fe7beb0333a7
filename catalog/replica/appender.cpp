#include "catalog/replica/appender.h"

#include "base/envelope.h"
#include "base/text.h"
#include "catalog/replica/claim.h"

namespace strewfs::replica {
namespace {

using namespace std::chrono_literals;

// Fetching a record costs about as much as applying this many bytes.
constexpr std::uint64_t kWeightOfRecord = 16 * kKiB;

// A replica this far behind is left out, and caught up later.
constexpr std::size_t kMostUnanswered = 16;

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
  head_ = std::move(head);
  pending_.reset();
}

void Appender::ask(Member& member, std::size_t tag, Replies::Call call) {
  ++unanswered_[&member];
  replies_.ask(member, tag, std::move(call));
}

void Appender::take(const Replies::Reply& reply) {
  --unanswered_[reply.member];
  const BackendId id = reply.member->id();
  if (reply.result && *reply.result) rival_ = (*reply.result)->holder;
  if (pending_ && reply.tag == pending_->head.sequence()) {
    pending_->asked.erase(id);
    if (reply.result) pending_->stored.insert(id);
    if (!reply.result) pending_->failure = reply.result.error().within(reply.member->name());
  } else if (!reply.result && reply.tag != 0) {
    missed_.insert(id);
  }
}

void Appender::collect(Instant until) {
  while (const auto reply = replies_.next(until)) take(*reply);
}

Status Appender::store(bool reforming, const std::stop_token& abandon) {
  require(pending_.has_value(), "a prepared record");
  collect(SteadyClock::now());
  Pending& pending = *pending_;
  const RecordHeader& header = pending.head.header;
  BackendSet wanted = header.membership.ids();
  wanted.merge(header.former.ids());
  for (Member* member : fleet_.online()) {
    const BackendId id = member->id();
    const bool settled = pending.stored.contains(id) || pending.asked.contains(id);
    if (rival_ || !wanted.contains(id) || settled || unanswered_[member] >= kMostUnanswered)
      continue;
    pending.asked.insert(id);
    ask(*member, pending.head.sequence(),
        [name = record_name(header.position), sealed = pending.sealed, key = key_, epoch = epoch_,
         look_first = pending.may_be_there](
            Backend& backend, const std::stop_token& stop) -> Result<std::optional<Claim>> {
          if (look_first && backend.writes_in_place()) {
            const Result<Buffer> copy = backend.get(name, 0, sealed->size(), stop);
            if (!copy && copy.error().fault != Fault::not_found) return Failure(copy.error());
            if (copy && text_of(copy->bytes()) == *sealed)
              return find_rival(backend, key, epoch, stop);
          }
          const auto claims =
              TRY(backend.put_then_list(name, bytes_of(*sealed), kClaimsFolder, stop));
          return find_rival_among(claims, backend, key, epoch, stop);
        });
  }

  const auto enough = [&](const BackendSet& backends) {
    return reforming ? header.membership.is_quorum(backends) : header.is_quorum(backends);
  };
  // While reforming, the survivors all count: only together do they meet every old quorum.
  while (!rival_ && (reforming || !enough(pending.stored)) && !pending.asked.empty()) {
    const auto reply = replies_.next(Instant::max(), abandon);
    if (!reply) break;
    take(*reply);
  }
  if (rival_) return fail(Fault::failed, "{} has taken the volume over", describe(*rival_));
  if (!enough(pending.stored)) {
    const std::string problems = fleet_.describe_problems();
    const Error last = pending.failure.value_or(Error{});
    return fail(last.fault == Fault::no_space ? Fault::no_space : Fault::unreachable,
                "the catalog's changes wait in state_dir: {} took them, and {} are needed{}{}",
                count_of(pending.stored.size(), "backend"), header.membership.quorum,
                problems.empty() && pending.failure ? "\n  " + last.message : "", problems);
  }
  for (const BackendId id : header.membership.ids()) {
    if (!pending.stored.contains(id) && !pending.asked.contains(id)) missed_.insert(id);
  }
  head_ = std::move(pending.head);
  pending_.reset();
  return {};
}

void Appender::look_for_rival(const std::stop_token& abandon) {
  const Membership& membership = head_.header.membership;
  BackendSet asked;
  for (Member* member : fleet_.online()) {
    if (!membership.ids().contains(member->id()) || unanswered_[member] >= kMostUnanswered)
      continue;
    asked.insert(member->id());
    ask(*member, 0, [key = key_, epoch = epoch_](Backend& backend, const std::stop_token& stop) {
      return find_rival(backend, key, epoch, stop);
    });
  }
  // Any claim that counts is on one of a quorum.
  BackendSet clear;
  const Instant until = SteadyClock::now() + 2s;
  while (!rival_ && !membership.is_quorum(clear) && !asked.empty()) {
    const auto reply = replies_.next(until, abandon);
    if (!reply) return;
    take(*reply);
    if (reply->tag == 0 && asked.erase(reply->member->id()) == 1 && reply->result) {
      clear.insert(reply->member->id());
    }
  }
}

}  // namespace strewfs::replica
