#include "catalog/replica/forks.h"

#include <algorithm>
#include <future>
#include <map>

#include "base/log.h"
#include "base/text.h"
#include "catalog/replica/survey.h"

namespace strewfs::replica {
namespace {

// A replica that stays in touch is left at most this many records behind.
constexpr std::uint64_t kUsualLag = 16;

// A record, and the backends whose newest it is.
struct Tip {
  Head head;
  std::vector<Member*> members;
};

// A history that no other contains.
struct Branch {
  Head head;
  BackendSet holders;           // Those that have its head.
  std::vector<Member*> voters;  // Those whose newest record is part of no other branch.

  [[nodiscard]] bool has_quorum() const { return head.header.membership.is_quorum(ids_of(voters)); }
};

// The highest first. Backends that do not answer are left out.
Result<std::vector<Tip>> read_tips(Fleet& fleet, const Key& key,
                                   const std::vector<Member*>& members,
                                   const std::stop_token& stop) {
  std::vector<std::future<Result<std::optional<Head>>>> reads;
  reads.reserve(members.size());
  for (Member* member : members) {
    reads.push_back(std::async(std::launch::async, [&, member]() -> Result<std::optional<Head>> {
      Archive archive(fleet, key, {member}, stop);
      Head head = TRY(newest_head(archive));
      return archive.heard().empty() ? std::nullopt : std::optional(std::move(head));
    }));
  }
  std::vector<Tip> tips;
  for (std::size_t index = 0; index < members.size(); ++index) {
    const std::optional<Head> head = TRY(reads[index].get());
    if (!head) continue;
    auto tip =
        std::ranges::find(tips, head->hash, [](const Tip& other) { return other.head.hash; });
    if (tip == tips.end()) tip = tips.insert(tip, {*head});
    tip->members.push_back(members[index]);
  }
  std::ranges::stable_sort(tips, std::greater{},
                           [](const Tip& tip) { return tip.head.position(); });
  return tips;
}

// A copy that is laid over the backends, as by `cp -a`, leaves the history that they had beside its
// own. This finds such a one by a record that was acknowledged, and from which `head` does not
// descend.
std::vector<Tip> find_hidden_tips(Fleet& fleet, const Key& key, const std::vector<Member*>& members,
                                  const Head& head, const std::stop_token& stop) {
  constexpr std::size_t kLatest = 4;
  constexpr std::size_t kMostLookedAt = 16;
  Archive all(fleet, key, members, stop);
  const std::vector<Epoch> epochs = list_epochs(all);
  const auto look_at = [&](Epoch epoch) -> std::optional<Tip> {
    Archive archive(fleet, key, members, stop);
    Tip tip{newest_record(archive, epoch).value_or(Head{})};
    const RecordId acknowledged = predecessor_of(tip.head);
    if (acknowledged.position.epoch != epoch ||
        descends_from(archive, head, {acknowledged.position}) != Ancestry::no) {
      return std::nullopt;
    }
    std::ranges::copy_if(members, std::back_inserter(tip.members), [&](Member* member) {
      return archive.fetch(record_name(tip.head.position()), {member}).has_value();
    });
    return tip;
  };

  std::vector<std::future<std::optional<Tip>>> looks;
  for (std::size_t index = 0; index < epochs.size() && looks.size() < kMostLookedAt; ++index) {
    const Epoch epoch = epochs[index];
    // The two sides of a fork go on with the same numbers, which shows it however old it is.
    const bool is_suspect =
        index < kLatest || std::ranges::count(epochs, epoch.number, &Epoch::number) > 1;
    if (is_suspect && epoch < head.position().epoch && !was_given_up(epoch, head.position().epoch))
      looks.push_back(std::async(std::launch::async, look_at, epoch));
  }
  std::vector<Tip> tips;
  for (auto& look : looks) {
    if (std::optional<Tip> tip = look.get()) tips.push_back(std::move(*tip));
  }
  return tips;
}

void banish(Member& member, const Head& its_head) {
  member.banish(
      fail(Fault::failed,
           "it is a copy that has diverged from the volume: it ends at {}, which is not part of "
           "the volume's history. It is left as it is. To reuse it, empty its folder and run "
           "`strewfs backend replace DIR {}`.",
           describe(its_head), printable(member.name()))
          .error());
}

// Whether a replica is further behind than a crash would leave it.
bool seems_restored(const Member& member, const Head& its_head, const Head& head) {
  if (!head.header.membership.ids().contains(member.id())) return false;
  return its_head.position() < head.header.continues ||
         its_head.sequence() + kUsualLag < head.sequence();
}

class Election {
 public:
  Election(Archive archive, std::vector<Tip> tips, const RecordId& acknowledged)
      : archive_(std::move(archive)), tips_(std::move(tips)), acknowledged_(acknowledged) {}

  Status run() {
    find_branches();
    count_votes();
    const Branch* winner = choose();
    if (winner == nullptr) return undecided();
    warn_if_alone(*winner);

    // All is decided before any backend is taken offline, since that hides its records. With a copy
    // laid over it, a backend has several tips.
    std::map<Member*, const Head*> diverged;
    for (const Tip& tip : tips_) {
      const bool has_diverged = std::ranges::any_of(branches_, [&](const Branch& branch) {
        return &branch != winner && contains(branch, id_of(tip.head)) == Ancestry::yes &&
               !is_behind(tip, *winner);
      });
      for (Member* member : tip.members) {
        if (has_diverged) diverged.emplace(member, &tip.head);
      }
    }
    for (const auto& [member, head] : diverged) banish(*member, *head);
    for (const Tip& tip : tips_) {
      for (Member* member : tip.members) {
        if (diverged.contains(member)) continue;
        member->vetting().approve({});
        if (seems_restored(*member, tip.head, winner->head)) member->vetting().set_stale(true);
      }
    }
    return {};
  }

 private:
  Ancestry contains(const Branch& branch, const RecordId& record) {
    archive_.prefer(branch.holders);
    return descends_from(archive_, branch.head, record);
  }

  // Whether the branch has every change of the tip that may have been acknowledged.
  bool is_behind(const Tip& tip, const Branch& branch) {
    if (contains(branch, id_of(tip.head)) != Ancestry::no) return true;
    return is_abandoned_tail(archive_, branch.head, tip.head) &&
           acknowledged_.hash != tip.head.hash && !is_unfenced_quorum(tip, branch);
  }

  // A later writer's claim meets every quorum. So if a quorum lacks it, that writer never fenced
  // these backends, and the tip may have been acknowledged: its other holders may be restored.
  bool is_unfenced_quorum(const Tip& tip, const Branch& branch) {
    BackendSet unfenced;
    for (Member* member : archive_.members_among(archive_.heard())) {
      const Result<Object> claim =
          archive_.fetch(claim_name(branch.head.position().epoch), {member});
      if (!claim && claim.error().fault == Fault::not_found) unfenced.insert(member->id());
    }
    return tip.head.header.is_quorum(unfenced);
  }

  void find_branches() {
    for (const Tip& tip : tips_) {
      if (std::ranges::none_of(branches_, [&](const Branch& on) { return is_behind(tip, on); })) {
        branches_.push_back({tip.head, ids_of(tip.members)});
      }
    }
  }

  void count_votes() {
    for (const Tip& tip : tips_) {
      std::vector<Branch*> containing;
      bool is_unknown = false;
      for (Branch& branch : branches_) {
        const Ancestry ancestry = contains(branch, id_of(tip.head));
        if (ancestry == Ancestry::yes) containing.push_back(&branch);
        is_unknown |= ancestry == Ancestry::unknown;
      }
      if (containing.size() == 1) {
        std::ranges::copy(tip.members, std::back_inserter(containing.front()->voters));
      } else if (containing.empty() && is_unknown) {
        if (untraced_.voters.empty()) untraced_.head = tip.head;
        std::ranges::copy(tip.members, std::back_inserter(untraced_.voters));
      }
    }
  }

  // Null if it cannot be told.
  const Branch* choose() {
    const Branch& highest = branches_.front();
    // Backends whose past cannot be traced may be old copies, or the true volume beside one copy.
    if (!highest.has_quorum() && !untraced_.voters.empty()) {
      const bool has_state = acknowledged_.position.sequence != 0;
      if (has_state ? contains(highest, acknowledged_) != Ancestry::yes
                    : highest.head.header.membership.is_quorum(ids_of(untraced_.voters))) {
        return nullptr;
      }
    }

    std::vector<const Branch*> running;
    for (const Branch& branch : branches_) {
      // The backends that a forced reform gave up on never win. But if they are a quorum and this
      // machine was on their side, the reform may just as well have been tried on a copy.
      if (!was_given_up(branch.head.position().epoch, highest.head.position().epoch)) {
        running.push_back(&branch);
      } else if (branch.has_quorum() && contains(highest, acknowledged_) == Ancestry::no) {
        return nullptr;
      }
    }
    if (running.size() == 1) return running.front();
    std::erase_if(running, [](auto* one) { return !one->has_quorum(); });
    // A quorum does not outvote what this machine has seen stored.
    const bool is_decided =
        running.size() == 1 && contains(*running.front(), acknowledged_) != Ancestry::no;
    return is_decided ? running.front() : nullptr;
  }

  // If the volume did not change after a backup, the backup that was mounted is simply ahead.
  void warn_if_alone(const Branch& winner) {
    const Epoch epoch = winner.head.position().epoch;
    std::vector<Member*> before;
    for (const Tip& tip : tips_) {
      if (tip.head.position().epoch != epoch)
        std::ranges::copy(tip.members, std::back_inserter(before));
    }
    if (branches_.size() > 1 || acknowledged_.position.epoch == epoch ||
        !winner.head.header.is_quorum(ids_of(before)) ||
        archive_.fetch(claim_name(epoch), before)) {
      return;
    }
    log::warning(
        "the newest changes, up to {}, are from a mount that most backends never saw, and they now "
        "count. If they were made on a copy of the volume, get back what they changed with "
        "`strewfs get --at` before keep_history is over.",
        describe(winner.head));
  }

  Failure undecided() {
    if (!untraced_.voters.empty()) branches_.push_back(untraced_);
    std::string lines;
    for (const Branch& branch : branches_) {
      std::vector<std::string> names;
      for (const Member* member : branch.voters) {
        if (std::ranges::count(names, member->name()) == 0) names.push_back(member->name());
      }
      const bool is_ours =
          acknowledged_.position.sequence != 0 && contains(branch, acknowledged_) == Ancestry::yes;
      lines += fmt::format("\n  {}: up to {}, in epoch {}{}", list_of(names), describe(branch.head),
                           epoch_name(branch.head.position().epoch),
                           is_ours ? "; it has all that state_dir has" : "");
    }
    return fail(
        Fault::failed,
        "the backends hold different histories of the volume, as after a copy of them was "
        "mounted, and it cannot be told which is the true one:{}{}\nNothing was changed. Bring "
        "back any backend that is missing; or choose a history with `strewfs reform CONFIG --keep "
        "epoch:EPOCH` or `--keep backend:NAME`, which drops the changes that only the other has.",
        lines, archive_.fleet().describe_problems());
  }

  Archive archive_;
  const std::vector<Tip> tips_;
  const RecordId acknowledged_;
  std::vector<Branch> branches_;  // The highest first.
  Branch untraced_;
};

bool has_diverged(Archive& archive, const Tip& tip, const Head& head) {
  archive.prefer(ids_of(tip.members));
  if (tip.head.position() > head.position()) {
    // A forced reform elsewhere is a take-over, which the writer finds by its claim.
    return !was_given_up(head.position().epoch, tip.head.position().epoch) &&
           descends_from(archive, tip.head, id_of(head)) == Ancestry::no;
  }
  archive.prefer(ids_of(vetted_members(archive.fleet())));
  return descends_from(archive, head, id_of(tip.head)) == Ancestry::no &&
         !is_abandoned_tail(archive, head, tip.head);
}

}  // namespace

Status settle_forks(Fleet& fleet, const Key& volume_key, const RecordId& acknowledged,
                    const std::stop_token& stop) {
  std::vector<Tip> tips = TRY(read_tips(fleet, volume_key, fleet.online(), stop));
  std::vector<Member*> heard;
  for (const Tip& tip : tips) std::ranges::copy(tip.members, std::back_inserter(heard));
  if (tips.empty()) return {};
  for (Tip& hidden : find_hidden_tips(fleet, volume_key, heard, tips.front().head, stop)) {
    std::erase_if(tips, [&](const Tip& tip) { return tip.head.hash == hidden.head.hash; });
    tips.push_back(std::move(hidden));
  }
  std::ranges::stable_sort(tips, std::greater{},
                           [](const Tip& tip) { return tip.head.position(); });
  return Election({fleet, volume_key, heard, stop}, std::move(tips), acknowledged).run();
}

std::vector<Member*> members_on_history(Fleet& fleet, const Key& volume_key, const Head& head,
                                        const std::stop_token& stop) {
  std::vector<Member*> responsive = fleet.responsive();
  std::vector<Member*> members;
  std::vector<Member*> unvetted;
  for (Member* member : responsive) {
    (member->vetting().is_vetted() ? members : unvetted).push_back(member);
  }
  // A newer format is for the caller's own reads to find and report.
  const Result<std::vector<Tip>> tips = read_tips(fleet, volume_key, unvetted, stop);
  if (!tips) return responsive;

  Archive archive(fleet, volume_key, responsive, stop);
  for (const Tip& tip : *tips) {
    const bool is_foreign = has_diverged(archive, tip, head);
    for (Member* member : tip.members) {
      if (is_foreign) banish(*member, tip.head);
      if (!is_foreign) members.push_back(member);
    }
  }
  return members;
}

std::vector<Member*> vetted_members(Fleet& fleet) {
  std::vector<Member*> members = fleet.online();
  std::erase_if(members, [](const Member* member) { return !member->vetting().is_vetted(); });
  return members;
}

}  // namespace strewfs::replica
