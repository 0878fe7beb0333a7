#include "fs/volume/divergence.h"

#include <algorithm>

#include "base/log.h"
#include "base/text.h"
#include "catalog/replica/history.h"
#include "catalog/replica/overrule.h"

namespace strewfs {

using replica::Ancestry;
using replica::Archive;
using replica::Chain;

bool Divergence::is_forked() {
  const replica::RecordId own = local_.acknowledged();
  // With a forced reform, the user has already given this history up.
  return local_.sound() && !local_.is_ahead_of(found_) &&
         !replica::was_given_up(own.position.epoch, found_.position().epoch) &&
         replica::descends_from(archive_, found_, own) == Ancestry::no;
}

Failure Divergence::describe(const std::string& cause) const {
  const std::string theirs =
      found_.sequence() == 0 ? "have no catalog" : "end at " + replica::describe(found_);
  return fail(Fault::failed,
              "the backends {}, but this machine saw record {} stored, and {}. Either side may "
              "have been restored from a backup, or be from a copy of the volume.\n"
              "  state_dir: up to {}\n"
              "Nothing was changed. To go on from what the backends have, move {} elsewhere. To "
              "keep this machine's catalog, which may name data that they lack, and drop what "
              "only they have, run `strewfs reform CONFIG --keep state_dir --take-over`.",
              theirs, local_.head().sequence(), cause, replica::describe(local_.head()),
              quote(StateFolder(*options_.disk, options_.state_dir).current()));
}

Result<Divergence::Winner> Divergence::decide() {
  if (options_.reform && options_.reform->keep) {
    TRY(keep(*options_.reform->keep));
    return Winner::chosen;
  }
  const auto overrule_on_request = [&] {
    log::warning(
        "as --take-over asks, this machine's catalog, up to {}, replaces that of the backends, up "
        "to {}. ANY CHANGES THAT ONLY THEY HAD ARE DROPPED.",
        replica::describe(local_.head()), replica::describe(found_));
    return Winner::chosen;
  };
  if (is_forked()) {
    // Only this machine writes its epoch, so both sides are its own, as after a VM was reverted.
    if (options_.take_over && local_.head().position().epoch == found_.position().epoch)
      return overrule_on_request();
    return describe("they do not have that record, but others in its place");
  }
  if (!local_.sound() || local_.head().sequence() == 0) return Winner::backends;
  if (!local_.is_ahead_of(found_)) {
    if (options_.take_over || options_.reform || local_.head().hash != found_.hash)
      return Winner::backends;
    const Status whole = replica::check_unshipped_data(local_.database(), archive_);
    if (whole || whole.error().fault == Fault::unreachable) return Winner::backends;
    return describe(whole.error().message + " after it");
  }

  // The survivors of a forced reform are known to lag.
  if (options_.reform && options_.reform->force &&
      !local_.head().header.meets_every_quorum(archive_.heard())) {
    return Winner::local;
  }
  const Status allowed =
      replica::check_may_overrule(local_.database(), archive_, local_.head(), found_);
  if (allowed) return Winner::local;
  if (options_.take_over) return overrule_on_request();
  return describe(allowed.error().message);
}

Result<Head> Divergence::head_of(const Keep& choice) {
  if (const auto* backend = std::get_if<KeepBackend>(&choice))
    return head_of_backend(backend->name);
  if (const auto* record = std::get_if<KeepRecord>(&choice))
    return head_before_gap(record->sequence);
  const Epoch epoch = std::get<KeepEpoch>(choice).epoch;
  Head head = TRY(replica::newest_record(archive_, epoch));
  if (head.sequence() != 0) return head;
  return fail(Fault::invalid,
              "no backend that answers has a record of epoch {}. Nothing was changed.",
              replica::epoch_name(epoch));
}

Result<Head> Divergence::head_of_backend(const std::string& name) {
  std::vector<Member*> members = archive_.members_among(archive_.heard());
  std::erase_if(members, [&](const Member* member) { return member->name() != name; });
  Archive one(archive_.fleet(), archive_.key(), members);
  Head head = TRY(replica::newest_head(one));
  if (one.heard().empty() || head.sequence() == 0) {
    return fail(Fault::failed,
                "backend {} does not answer, or has no copy of the catalog. Name another.{}",
                quote(name), archive_.fleet().describe_problems());
  }
  archive_.prefer(one.heard());
  return head;
}

// Elsewhere, later records may have moved the fragments that this one names.
Result<Head> Divergence::head_before_gap(std::uint64_t sequence) {
  Chain chain(archive_, found_);
  Head head = TRY(replica::find_moment(chain, sequence, {}));
  const Status next = chain.walk(head, std::min(sequence + 1, found_.sequence()),
                                 [](const Head&, const replica::Payload&) { return true; });
  if (!next && next.error().fault == Fault::not_found) return head;
  TRY(next);
  return fail(Fault::invalid,
              "the log has no gap after record {0}. To get files back from then, use `strewfs get "
              "--at record:{0}`. Nothing was changed.",
              sequence);
}

Status Divergence::keep(const Keep& choice) {
  if (std::holds_alternative<KeepStateDir>(choice)) {
    if (local_.sound()) return {};
    return fail(Fault::failed, "state_dir has no sound catalog to keep. Nothing was changed.");
  }
  Chain chain(archive_, TRY(head_of(choice)));
  log::info("going on from {}", replica::describe(chain.head()));
  TRY(local_.bring_to(chain, archive_.fleet()));
  return {};
}

}  // namespace strewfs
