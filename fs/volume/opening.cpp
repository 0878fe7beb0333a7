#include "fs/volume/opening.h"

#include <algorithm>

#include "backends/gather.h"
#include "base/envelope.h"
#include "base/log.h"
#include "base/text.h"
#include "base/time_text.h"
#include "catalog/replica/claim.h"
#include "catalog/replica/forks.h"
#include "fs/keeper/expiry_clock.h"
#include "fs/keeper/orphans.h"
#include "fs/keeper/unverified.h"
#include "fs/volume/divergence.h"
#include "fs/volume/local_catalog.h"
#include "fs/volume/roster.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;
using replica::Archive;
using replica::Chain;
using replica::Predecessor;
using replica::Survey;
using Winner = Divergence::Winner;

Status check_markers(const Fleet& fleet) {
  std::optional<Error> foreign;
  bool any_ours = false;
  for (const Member* member : fleet.members()) {
    const MemberHealth health = member->health();
    const Error problem = health.problem.within("backend " + quote(member->name()));
    any_ours |= health.online;
    if (!health.online && problem.fault == Fault::newer) return Failure(problem);
    if (!health.online && problem.fault == Fault::foreign) foreign = problem;
  }
  return foreign && !any_ours ? Status(Failure(*foreign)) : Status{};
}

// Waits for slow backends only if the quick ones are not enough.
// With `keeps_forks`, the user has chosen a history, so no backend is left out for having another.
Result<Survey> look(Fleet& fleet, const Key& key, const replica::RecordId& acknowledged = {},
                    bool keeps_forks = false) {
  Survey found;
  for (const Duration patience : {std::min<Duration>(2s, fleet.io_timeout()), fleet.io_timeout()}) {
    const bool all_answered = fleet.check_all(patience);
    TRY(check_markers(fleet));
    if (keeps_forks) {
      for (const Member* member : fleet.online()) member->vetting().approve({});
    } else if (const Status settled = replica::settle_forks(fleet, key, acknowledged); !settled) {
      if (all_answered || patience == fleet.io_timeout()) return Failure(settled.error());
      continue;
    }
    Archive archive(fleet, key, replica::vetted_members(fleet));
    found = TRY(replica::survey(archive));
    const RecordHeader& head = found.head.header;
    if (all_answered || (head.is_quorum(found.heard) && found.is_sure_of(found.head))) break;
  }
  return found;
}

std::string describe_shortfall(const Fleet& fleet, const Head& head, const Survey& found) {
  const BackendSet& heard = found.heard;
  const BackendSet replicas = head.header.membership.ids();
  return fmt::format(
      "{} of the catalog's {} answer, {}{}",
      std::ranges::count_if(replicas, [&](BackendId id) { return heard.contains(id); }),
      count_of(replicas.size(), "replica"),
      found.is_sure_of(head)
          ? "which is too few to store changes"
          : "but newer changes may lie on other backends, so this view may be stale",
      fleet.describe_problems());
}

Failure no_catalog(const Fleet& fleet) {
  return fail(Fault::unreachable,
              "no backend that answers has the volume's catalog{}\nBring them back, or for a new "
              "volume run `strewfs init`.",
              fleet.describe_problems());
}

class Opening {
 public:
  Opening(const VolumeOptions& options, LocalCatalog local)
      : options_(options),
        folder_(*options.disk, options.state_dir),
        local_(std::move(local)),
        open_{std::make_unique<Fleet>(options.backends, options.key, options.io_timeout)},
        fleet_(*open_.fleet) {}

  Result<OpenCatalog> run() {
    const std::optional<Keep> keep = options_.reform ? options_.reform->keep : std::nullopt;
    const Survey found = TRY(look(fleet_, options_.key, local_.acknowledged(),
                                  keep && !std::holds_alternative<KeepRecord>(*keep)));
    Archive archive = archive_of(found);
    TRY(local_.verify(archive));
    if (found.head.sequence() == 0 && !local_.sound()) return no_catalog(fleet_);
    TRY(options_.disk->make_folders(options_.state_dir));
    if (options_.at) {
      TRY(open_past(found, *options_.at));
    } else if (options_.access == Access::write) {
      TRY(open_writer(found));
    } else {
      TRY(open_reader(found));
    }
    if (!open_.handicap.empty()) log::warning("{}", open_.handicap);
    return std::move(open_);
  }

 private:
  [[nodiscard]] Archive archive_of(const Survey& found) {
    Archive archive(fleet_, options_.key, replica::vetted_members(fleet_));
    archive.prefer(found.head.header.membership.ids());
    return archive;
  }

  [[nodiscard]] const Head& newest(const Survey& found) const {
    return winner_ != Winner::backends || local_.is_ahead_of(found.head) ? local_.head()
                                                                         : found.head;
  }

  Status open_local() {
    open_.head = local_.head();
    local_.close();
    open_.catalog = TRY(Catalog::open(*options_.disk, folder_.catalog(), volume_id(options_.key)));
    TRY(recall_roster(*open_.catalog, fleet_));
    return {};
  }

  void follow(const Head& from, const replica::RecordId& acknowledged, replica::Tables tables) {
    if (options_.access == Access::inspect) return;
    open_.follower = std::make_unique<replica::Follower>(*open_.catalog, fleet_, options_.key, from,
                                                         acknowledged, tables, *options_.disk,
                                                         folder_.current() + "/spare.db");
  }

  Status open_reader(const Survey& found) {
    if (open_.handicap.empty() && !found.is_sure_of(newest(found))) {
      open_.handicap = describe_shortfall(fleet_, newest(found), found);
    }
    if (local_.holds_unshipped()) {
      // Only a writer may decide what becomes of them.
      open_.holds_unshipped = true;
      open_.handicap += fmt::format(
          "{}state_dir holds changes that are not on the backends. This view shows "
          "them, and does not follow other machines.",
          open_.handicap.empty() ? "" : "\n");
      return open_local();
    }
    Archive archive = archive_of(found);
    // Following the backends would replace the only sign of the other history.
    if (Divergence divergence(options_, local_, archive, found.head); divergence.is_forked()) {
      open_.handicap = divergence.describe("they have another history").error().message +
                       "\nThis view shows state_dir's, and does not follow other machines.";
      return open_local();
    }
    if (!local_.sound() || found.head.position() > local_.head().position()) {
      Chain chain(archive, found.head);
      const Result<bool> moved = local_.bring_to(chain, fleet_);
      // The follower goes on trying, and says so.
      if (!moved && (!local_.sound() || moved.error().fault != Fault::not_found))
        return Failure(moved.error());
    }
    if (open_.handicap.empty() && local_.is_ahead_of(found.head)) {
      open_.handicap = fmt::format(
          "state_dir has seen records stored that the backends lack, so they may be from a backup. "
          "This view shows state_dir's catalog; to see theirs, use another state_dir.");
    }
    const replica::RecordId acknowledged = local_.acknowledged();
    TRY(open_local());
    follow(open_.head, acknowledged, replica::Tables::all);
    return {};
  }

  Status open_past(const Survey& found, const replica::Moment& moment) {
    if (!found.is_sure_of(found.head)) {
      open_.handicap = describe_shortfall(fleet_, found.head, found);
    }
    Archive archive = archive_of(found);
    Chain present(archive, found.head);
    const Timestamp oldest = earlier_by(Timestamp::now(), options_.history.keep_history);
    Chain past(archive, TRY(replica::find_moment(present, moment, oldest)));
    TRY(local_.bring_to(past, fleet_));
    TRY(open_local());
    Head reached = open_.head;
    const Status mapped = open_.catalog->follow([&](sql::Connection& database) {
      return present.walk(
          reached, found.head.sequence(),
          [&](const Head& head, const replica::Payload& payload) -> Result<bool> {
            TRY(replica::apply_payload(database, payload, replica::Tables::placements));
            reached = head;
            return true;
          });
    });
    if (mapped) {
      follow(reached, replica::predecessor_of(reached), replica::Tables::placements);
    } else {
      log::warning("fragments that were moved since then may not be found: {}",
                   mapped.error().message);
    }
    return {};
  }

  [[nodiscard]] bool can_write(const Survey& found) const {
    // The claim that gives other histories up must not itself pass for that of a forced reform.
    const bool sure = winner_ == Winner::chosen
                          ? newest(found).header.meets_every_quorum(found.heard)
                          : found.is_sure_of(newest(found));
    if (options_.reform) return sure || options_.reform->force;
    return sure && newest(found).header.is_quorum(found.heard);
  }

  Status fall_back(const Survey& found, const std::string& why) {
    const bool sure = found.is_sure_of(newest(found));
    if (options_.reform) {
      return fail(Fault::unreachable, "{}\n{}", why,
                  sure || options_.reform->force
                      ? "Add backends to the config, or name blank ones with --replace."
                      : "Bring one back; or accept that loss with --force.");
    }
    const char* remedy =
        "Bring them back and mount again; if they are lost for good, see `strewfs reform`.";
    if (!local_.sound() && !sure) {
      return fail(Fault::unreachable, "{}\n{} --read-only shows what can be found meanwhile.", why,
                  remedy);
    }
    open_.handicap = fmt::format("the volume is READ-ONLY: {}\n{}", why, remedy);
    return open_reader(found);
  }

  [[nodiscard]] Status check_may_claim(const Survey& found, const replica::Holder& self) const {
    if (!found.claim || found.claim->holder.cluster == 0 || found.released) {
      return options_.take_over ? Status{} : replica::check_vacant(found, self);
    }
    if (options_.overrules_cluster || (options_.reform && options_.take_over)) return {};
    return fail(Fault::failed, "the volume belongs to {}. {}", describe(found.claim->holder),
                options_.reform
                    ? "Unmount it everywhere, and add --take-over."
                    : "Give this config the same [cluster] as the others, or mount with "
                      "--read-only. `strewfs cluster leave` makes it one machine's again.");
  }

  Status open_writer(const Survey& first) {
    if (!can_write(first))
      return fall_back(first, describe_shortfall(fleet_, newest(first), first));
    replica::Holder self = TRY(folder_.identity());
    self.cluster = options_.founds_cluster;
    // Choosing a history changes state_dir, so that waits until the volume is known to be free.
    const bool chooses = options_.reform && options_.reform->keep;
    if (chooses) TRY(check_may_claim(first, self));
    TRY(local_.accept_unverified());
    if (first.head.sequence() == 0 && !local_.sound()) return no_catalog(fleet_);
    Archive compared = archive_of(first);
    winner_ = TRY(Divergence(options_, local_, compared, first.head).decide());
    TRY(check_may_claim(first, self));

    Epoch above = std::max(first.highest, local_.head().position().epoch);
    if (!first.is_sure_of(newest(first))) {
      above.number += replica::kForcedEpochGap;
    } else if (winner_ == Winner::chosen) {
      above.number += replica::kGivingUpGap;
    }
    Archive archive = archive_of(first);
    Predecessor predecessor = TRY(replica::find_predecessor(archive, first, self));
    const replica::Tenure tenure = TRY(replica::claim(archive, above, self));
    // Another machine may have mounted since the first look; the claim has fenced it either way.
    const Epoch last_writer = tenure.survey.head.position().epoch;
    if (last_writer != first.head.position().epoch) predecessor = {};
    // The backends that had the missing records may have answered this time.
    if (tenure.survey.head.hash != first.head.hash && winner_ == Winner::local)
      winner_ = Winner::backends;
    if (last_writer > first.highest)
      log::warning("another machine mounted the volume at the same moment, and is now read-only");
    const Status started =
        can_write(tenure.survey)
            ? start_writing(tenure, predecessor)
            : fail(Fault::unreachable, "{}",
                   describe_shortfall(fleet_, newest(tenure.survey), tenure.survey));
    if (started) return {};

    open_.catalog.reset();
    winner_ = Winner::backends;
    local_.close();
    local_ = TRY(LocalCatalog::inspect(options_));
    if (!local_.holds_unshipped()) replica::release(archive, tenure.epoch);
    const Fault fault = started.error().fault;
    if (fault != Fault::unreachable && fault != Fault::no_space) return started;
    const bool is_full = std::ranges::any_of(fleet_.members(), [](const Member* member) {
      return member->health().write_problem.value_or(Error{}).fault == Fault::no_space;
    });
    if (is_full && !options_.reform) {
      open_.handicap = fmt::format(
          "the volume is READ-ONLY: the backends are too full to take even the few small objects "
          "of a mount, and have no reserve left{}\nFree 100 KiB on each and mount again; then "
          "delete files.",
          fleet_.describe_problems());
      return open_reader(first);
    }
    return fall_back(first, started.error().message);
  }

  Status start_writing(const replica::Tenure& tenure, Predecessor predecessor) {
    const Survey& found = tenure.survey;
    replica::Shipper::Start start{tenure.epoch, newest(found), {}, options_.reform.has_value()};
    start.keeps_claim = options_.founds_cluster != 0;
    bool continued = true;
    bool overrules = false;
    if (winner_ == Winner::backends && !local_.is_ahead_of(found.head)) {
      Archive archive = archive_of(found);
      Chain chain(archive, found.head);
      continued = TRY(local_.bring_to(chain, fleet_));
      start.needs_base = !TRY(adopt(archive, found.head));
    } else if (start.head.sequence() != 0) {
      if (winner_ != Winner::chosen) {
        log::warning(
            "the backends lack records that they once had; storing this machine's catalog anew");
      }
      start.needs_base = overrules = true;
      // The head of a cluster's member has these commits already.
      TRY(local_.database().transact(
          [&] { return Outbox(local_.database()).retire(start.head.sequence()); }));
    }
    TRY(open_local());
    ExpiryClock::note_mount(*options_.disk, folder_.clock(), open_.head);
    Catalog& catalog = *open_.catalog;
    // Nothing has shown that they have the data of the history that was chosen.
    for (const BackendId id : winner_ == Winner::chosen ? found.heard : BackendSet{})
      TRY(catalog.mutate(
          [&](Transaction& transaction) { return mark_unverified(transaction, id); }));
    open_.after_crash = !predecessor.released || overrules;
    const bool left_behind = !predecessor.released && !(predecessor.was_ours && continued);
    if (left_behind || overrules) catalog.skip_ids();
    if (left_behind || overrules || options_.reform)
      TRY(spare_orphans(catalog, tenure.epoch.number));
    const Reform reform = options_.reform.value_or(Reform{});
    TRY(update_roster(catalog, fleet_, options_.key, reform.replace));
    catalog.freeze();
    TRY(catalog.commit({}));

    BackendSet lost = options_.reform ? start.head.header.membership.ids() : BackendSet{};
    for (const BackendId id : found.heard) lost.erase(id);
    start.wanted = options_.store.policy.membership(fleet_, start.head.header.membership, lost);
    open_.shipper =
        TRY(replica::Shipper::start(catalog, fleet_, options_.key, start, options_.history));
    return {};
  }

  // Its writer may have died before the last record reached a quorum, or even a disk. False if only
  // a snapshot vouches for it.
  Result<bool> adopt(Archive& archive, const Head& head) {
    const std::string name = replica::record_name(head.position());
    const std::optional<replica::Object> record = TRY(archive.fetch_if_whole(name));
    if (!record) return false;
    BackendSet replicas = head.header.membership.ids();
    replicas.merge(head.header.former.ids());
    BackendSet stored;
    std::vector<Member*> wanting;
    for (Member* member : archive.members_among(replicas)) {
      // These may be the only copies of a record that was acknowledged.
      if (member->setup().backend->writes_in_place() && archive.fetch(name, {member})) {
        stored.insert(member->id());
      } else {
        wanting.push_back(member);
      }
    }
    stored.merge(archive.store(name, record->sealed, wanting));
    if (!head.header.is_quorum(stored)) {
      std::erase_if(wanting, [&](const Member* member) { return stored.contains(member->id()); });
      stored.merge(store_with_reserve(head.position(), record->sealed, wanting));
    }
    if (options_.reform || head.header.is_quorum(stored)) return true;
    return fail(Fault::unreachable, "too few of the catalog's replicas take writes{}",
                fleet_.describe_problems());
  }

  // A full backend gives up its reserve for this kind of put, which is how new records are stored.
  BackendSet store_with_reserve(Position position, const std::string& sealed,
                                const std::vector<Member*>& members) {
    Gather<std::vector<Listed>> puts(fleet_.io_timeout());
    for (Member* member : members) {
      puts.ask(*member, 0, [position, sealed](Backend& backend, const std::stop_token& stop) {
        return backend.put_then_list(replica::record_name(position), bytes_of(sealed),
                                     replica::kClaimsFolder, stop);
      });
    }
    BackendSet stored;
    while (const auto reply = puts.next()) {
      if (reply->result) stored.insert(reply->member->id());
    }
    return stored;
  }

  const VolumeOptions& options_;
  StateFolder folder_;
  LocalCatalog local_;
  OpenCatalog open_;
  Fleet& fleet_;
  Winner winner_ = Winner::backends;
};

}  // namespace

Result<OpenCatalog> open_catalog(const VolumeOptions& options) {
  return Opening(options, TRY(LocalCatalog::inspect(options))).run();
}

Result<Survey> survey_for_reading(Fleet& fleet, const Key& volume_key) {
  Survey found = TRY(look(fleet, volume_key));
  if (found.head.sequence() == 0) return no_catalog(fleet);
  if (!found.is_sure_of(found.head)) {
    log::warning("{}", describe_shortfall(fleet, found.head, found));
  }
  return found;
}

Result<Survey> survey_for_writing(Fleet& fleet, const Key& volume_key) {
  Survey found = TRY(look(fleet, volume_key));
  const Head& head = found.head;
  if (head.sequence() == 0 && fleet.online().size() < fleet.members().size()) {
    return no_catalog(fleet);
  }
  if (head.sequence() == 0 || (found.is_sure_of(head) && head.header.is_quorum(found.heard))) {
    return found;
  }
  return fail(Fault::unreachable,
              "{}\nBring them back, or mount with --read-only; if they are lost for good, see "
              "`strewfs reform`.",
              describe_shortfall(fleet, head, found));
}

}  // namespace strewfs
