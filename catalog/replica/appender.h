#pragma once

#include <map>
#include <memory>
#include <optional>

#include "backends/fleet.h"
#include "backends/gather.h"
#include "catalog/outbox.h"
#include "catalog/replica/objects.h"
#include "catalog/replica/record_put.h"

namespace strewfs::replica {

// What a record may change in the log's own terms.
struct Amendment {
  std::optional<Membership> membership;
  std::uint64_t floor = 0;  // It only ever rises.

  [[nodiscard]] bool is_made_by(const RecordHeader& header) const {
    return header.floor >= floor && header.former.replicas.empty() &&
           header.membership == membership.value_or(header.membership);
  }
};

struct SealedRecord {
  Head head;
  std::shared_ptr<const std::string> sealed;
};

// The record of `epoch` that follows `previous`. `payload` has the shipment's changesets.
SealedRecord seal_record(const Key& volume_key, Epoch epoch, const Head& previous,
                         const Shipment& shipment, Payload payload, const Amendment& amendment);

// Adds one epoch's records to the log, one at a time: a record is begun only when the one before is
// stored. So only the newest can be on too few backends. For one thread at a time.
class Appender {
 public:
  // Whether other machines store this epoch's records too.
  enum class Writers : bool { one, several };

  // `head` is the adopted record, already on a quorum. Only vetted backends are given records.
  Appender(Fleet& fleet, Key volume_key, Epoch epoch, Head head, Writers writers = Writers::one)
      : fleet_(fleet),
        key_(std::move(volume_key)),
        epoch_(epoch),
        writers_(writers),
        head_(std::move(head)),
        has_seen_head_(writers == Writers::one),
        replies_(fleet.io_timeout()) {}

  // The last record that is stored.
  [[nodiscard]] const Head& head() const { return head_; }
  [[nodiscard]] bool has_pending() const { return pending_.has_value(); }

  // Seals the next record, which may also make an amendment. A name is never given other bytes,
  // so it must be stored before another is prepared.
  void prepare(const Shipment& shipment, const Amendment& amendment = {});

  // The same for one that is sealed already. If it `may_be_there`, a good copy is left alone
  // where a put that fails would tear it. Elsewhere it is put again, which makes it durable.
  void prepare(SealedRecord record, bool may_be_there);

  // Says that another machine of the cluster has stored the records up to `head`, or is
  // trying to. The prepared record is dropped.
  void skip_to(Head head);

  // Returns as soon as a quorum has the record and showed no higher claim; the others go on in the
  // background. Try again after a failure, unless there is a `rival` or a `collision`. `reforming`
  // asks for the new quorum alone, where the old one is lost.
  [[nodiscard]] Status store(bool reforming, const std::stop_token& abandon);

  // Makes the checks of `store` without storing anything. Best effort.
  void look_for_rival(const std::stop_token& abandon);

  // Takes the replies that came late, waiting for more until `until`.
  void collect(Instant until);

  [[nodiscard]] const std::optional<Holder>& rival() const { return rival_; }

  // Set once a backend shows another record in a place that this appender was to fill.
  [[nodiscard]] const std::optional<Error>& collision() const { return collision_; }

  // The replicas that have missed a record since the last call.
  [[nodiscard]] BackendSet take_missed() { return std::exchange(missed_, {}); }

 private:
  using Replies = Gather<RecordPut::Outcome>;

  struct Pending {
    Head head;
    std::shared_ptr<const std::string> sealed;
    bool may_be_there = false;
    BackendSet stored;
    BackendSet asked;  // And not yet answered.
    std::optional<Error> failure;
  };

  // False if the member cannot be asked now.
  bool ask(Member& member, std::size_t tag, RecordPut put);
  [[nodiscard]] Status find_head(const std::stop_token& abandon);
  [[nodiscard]] std::uint64_t last_prepared() const;
  [[nodiscard]] bool must_stop() const { return rival_ || collision_; }
  [[nodiscard]] Failure shortfall(const Pending& pending) const;
  void take(const Replies::Reply& reply);

  Fleet& fleet_;
  const Key key_;
  const Epoch epoch_;
  const Writers writers_;
  Head head_;
  bool has_seen_head_;  // On a backend. Another machine's word for it is not enough.
  std::optional<Pending> pending_;
  Replies replies_;  // Tagged with the record's sequence, plus kLook if it is only looked for.
  std::map<Member*, std::size_t> unanswered_;
  BackendSet missed_;
  std::optional<Holder> rival_;
  std::optional<Error> collision_;
};

}  // namespace strewfs::replica
