#include "fs/volume/roster.h"

#include <algorithm>

#include "backends/gather.h"
#include "base/log.h"
#include "base/text.h"
#include "fs/keeper/unverified.h"

namespace strewfs {
namespace {

bool is_blank(const Member* member) {
  const MemberHealth health = member->health();
  return !health.online && health.problem.fault == Fault::not_found;
}

void enrol(Member& member, const Fleet& fleet, const Key& volume_key) {
  // The member's own backend refuses every call until it has a marker.
  const Status marked =
      call_member<void>(member, fleet.io_timeout(),
                        [bare = member.setup().backend, volume_key](
                            Backend& guarded, const std::stop_token& stop) -> Status {
                          TRY(write_marker(*bare, volume_key, new_backend_id(), stop));
                          TRY(guarded.space(stop));
                          return {};
                        });
  if (marked) {
    member.vetting().approve({});  // It was blank.
    log::info("backend {} has joined the volume", quote(member.name()));
  } else {
    log::warning("cannot add backend {}: {}", quote(member.name()), marked.error().message);
  }
}

}  // namespace

Result<std::vector<KnownBackend>> recall_roster(Catalog& catalog, Fleet& fleet) {
  std::vector<KnownBackend> known = TRY(catalog.known_backends());
  for (const KnownBackend& backend : known) fleet.remember(backend.id, backend.name);
  return known;
}

Status check_departures(const std::vector<MemberSetup>& staying, const Usage& usage,
                        const Membership& membership, const Fleet& fleet) {
  const auto check = [&](const auto& backends, std::int64_t needed) -> Status {
    std::string leaving;
    for (const BackendId id : backends) {
      const Member* member = fleet.find(id);
      if (member == nullptr) continue;
      const bool stays = std::ranges::any_of(staying, [&](const MemberSetup& setup) {
        return setup.name == member->name() || setup.location == member->setup().location;
      });
      needed -= stays ? 1 : 0;
      if (!stays) leaving += (leaving.empty() ? "" : ", ") + quote(member->name());
    }
    if (needed <= 0 || leaving.empty()) return {};
    return fail(Fault::invalid,
                "the volume cannot do without {}. Put them back into the config, and empty them "
                "with `strewfs backend drain` first. Nothing was changed.",
                leaving);
  };
  for (const PlacementUsage& placement : usage.placements) {
    if (placement.live_bytes > 0) TRY(check(placement.backends, placement.code.k));
  }
  return check(membership.ids(), membership.quorum);
}

Status check_blank(const std::vector<Member*>& members, const std::string& name) {
  const auto member = std::ranges::find(members, name, &Member::name);
  if (member == members.end())
    return fail(Fault::invalid, "the config has no backend {}", quote(name));
  const MemberHealth health = (*member)->health();
  if (health.online) {
    return fail(Fault::failed,
                "backend {} still has this volume's marker, so it is not a blank one. To empty it, "
                "use `strewfs backend drain`.",
                quote(name));
  }
  if (health.problem.fault == Fault::not_found) return {};
  return Failure(health.problem.within(
      fmt::format("backend {} is not a blank one, and is left alone", quote(name))));
}

Status update_roster(Catalog& catalog, Fleet& fleet, const Key& volume_key,
                     const std::vector<std::string>& replace) {
  // Two machines must not both mark one blank backend.
  Custody::Hold hold;
  if (catalog.custody() != nullptr) {
    hold = TRY(catalog.custody()->hold({subject_of(Duty::settings)}, Custody::Reach::narrow));
    if (std::ranges::any_of(fleet.members(), is_blank)) fleet.check_all(std::chrono::seconds(2));
  }
  const std::vector<KnownBackend> known = TRY(recall_roster(catalog, fleet));
  for (Member* member : fleet.members()) {
    if (!is_blank(member)) continue;
    const bool seen = std::ranges::any_of(known, [&](const KnownBackend& backend) {
      return backend.name == member->name() || backend.location == member->setup().location;
    });
    if (!seen || std::ranges::count(replace, member->name()) != 0)
      enrol(*member, fleet, volume_key);
  }

  for (const Member* member : fleet.online()) {
    const KnownBackend now{member->id(), member->name(), member->setup().location};
    if (std::ranges::find(known, now) != known.end()) continue;
    fleet.remember(now.id, now.name);
    TRY(catalog.change([&](Transaction& transaction) -> Status {
      // One that has moved may be a copy, made before the newest fragments were stored.
      const std::optional<KnownBackend> before = TRY(transaction.find<KnownBackend>(now.key()));
      if (before && before->location != now.location) TRY(mark_unverified(transaction, now.id));
      transaction.put(now);
      return {};
    }));
  }
  return {};
}

}  // namespace strewfs
