#include "catalog/replica/claim.h"

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <span>

#include "backends/drafts.h"
#include "base/text.h"
#include "base/time_text.h"

namespace strewfs::replica {
namespace {

// Not every filesystem keeps the inode number, which is in the id's first half.
bool is_same_state_dir(const Holder& self, const Holder& holder) {
  const auto second_half = [](const Holder& of) {
    return std::span(of.state).last(of.state.size() / 2);
  };
  return holder.state == self.state ||
         (holder.host == self.host && holder.state_dir == self.state_dir &&
          std::ranges::equal(second_half(holder), second_half(self)));
}

// The same state_dir; or one at the same path on this very system, whose process is gone.
bool continues(const Holder& self, const Holder& holder) {
  if (is_same_state_dir(self, holder)) return true;
  return !self.system.empty() && holder.system == self.system &&
         holder.state_dir == self.state_dir && kill(static_cast<pid_t>(holder.pid), 0) != 0 &&
         errno == ESRCH;
}

}  // namespace

std::string describe(const Holder& holder) {
  if (holder.cluster != 0) return "a cluster formed by " + quote(holder.host);
  return fmt::format("{} (state_dir {}, process {})", quote(holder.host), quote(holder.state_dir),
                     holder.pid);
}

Status check_vacant(const Survey& survey, const Holder& self) {
  if (survey.released || (survey.claim && continues(self, survey.claim->holder))) return {};
  const bool has_written = survey.head.position().epoch == survey.highest;
  const Timestamp seen =
      has_written || !survey.claim ? survey.head.header.time : survey.claim->time;
  return fail(Fault::failed,
              "the volume is held by {}, last seen {} (an idle mount leaves no trace). Unmount it "
              "there, or mount with --read-only. If that machine is gone, mount with --take-over.",
              survey.claim ? describe(survey.claim->holder) : "another machine",
              describe_time(seen, Timestamp::now()));
}

Result<Predecessor> find_predecessor(Archive& archive, Survey found, const Holder& self) {
  const Epoch epoch = found.head.position().epoch;
  if (found.head.sequence() != 0 && found.highest != epoch) {
    const std::string name = claim_name(epoch);
    found.claim.reset();
    if (const auto stored = TRY(archive.fetch_if_whole(name)))
      found.claim = TRY(stored->as<Claim>());
    found.released = TRY(archive.fetch_if_whole(name + std::string(kReleaseSuffix))).has_value();
  }
  // A clone of a whole machine has the same id.
  return Predecessor{found.released, found.claim && found.claim->holder.state == self.state &&
                                         found.claim->holder.host == self.host};
}

Result<Tenure> claim(Archive& archive, Epoch above, const Holder& self) {
  constexpr int kAttempts = 3;
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    const Epoch epoch{above.number + 1, random_number()};
    const std::string name = claim_name(epoch);
    const BackendSet claimed =
        archive.store(name, archive.seal(name, wire::encode(Claim{self, Timestamp::now()})),
                      archive.members_among(archive.heard()));
    Archive witnesses(archive.fleet(), archive.key(), archive.members_among(claimed));
    Result<Survey> found = survey(witnesses);
    if (!found || found->highest > epoch) release(archive, epoch);
    if (!found) return Failure(found.error());
    if (found->highest > epoch) {
      return fail(Fault::failed, "{} is mounting the volume at the same moment, and came first",
                  found->claim ? describe(found->claim->holder) : "another machine");
    }
    // Epochs that write never share a number, so a fragment's name tells whose it is.
    if (found->head.position().epoch.number < epoch.number) return Tenure{epoch, std::move(*found)};
    above = epoch;
  }
  release(archive, above);
  return fail(Fault::failed, "other machines keep mounting the volume at the same moment");
}

void release(Archive& archive, Epoch epoch) {
  const std::string name = claim_name(epoch) + std::string(kReleaseSuffix);
  archive.store(name, archive.seal(name, ""), archive.members_among(archive.heard()));
}

void prune_claims(const std::vector<Member*>& members, Epoch own) {
  for (Member* member : members) {
    std::ignore = member->submit([own](Backend& backend) {
      const auto names = backend.list(kClaimsFolder, {});
      if (!names || std::ranges::count(*names, epoch_name(own), &Listed::name) == 0) return;
      for (const Listed& item : *names) {
        const std::string object = object_of(item.name);
        std::string_view name = object;
        if (name.ends_with(kReleaseSuffix)) name.remove_suffix(kReleaseSuffix.size());
        // The last one before ours stays: a listing under way may miss ours, which is new.
        if (const auto epoch = parse_epoch(name); epoch && epoch->number + 1 < own.number) {
          std::ignore = backend.remove(fmt::format("{}/{}", kClaimsFolder, item.name), {});
        }
      }
    });
  }
}

Result<std::optional<Claim>> find_rival(Backend& backend, const Key& volume_key, Epoch epoch,
                                        const std::stop_token& stop) {
  return find_rival_among(TRY(backend.list(kClaimsFolder, stop)), backend, volume_key, epoch, stop);
}

Result<std::optional<Claim>> find_rival_among(const std::vector<Listed>& claims, Backend& backend,
                                              const Key& volume_key, Epoch epoch,
                                              const std::stop_token& stop) {
  for (const Listed& item : claims) {
    const std::optional<Epoch> other = parse_epoch(item.name);
    if (!other || *other <= epoch || item.name.ends_with('/')) continue;
    const Result<Object> object = read_object(backend, volume_key, claim_name(*other), stop);
    if (object) return TRY(object->as<Claim>());
    if (object.error().fault == Fault::newer) return Claim{{.host = "a newer strewfs"}};
    // A claim that is still being written has not been followed by a read of the log.
    if (object.error().fault != Fault::corrupt) return Failure(object.error());
  }
  return std::nullopt;
}

}  // namespace strewfs::replica
