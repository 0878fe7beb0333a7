#include "fs/keeper/scrubber.h"

#include <algorithm>

#include "base/log.h"
#include "base/text.h"
#include "fs/store/verify.h"

namespace strewfs {
namespace {

constexpr std::size_t kPacksAtOnce = 64;

}  // namespace

Result<bool> Scrubber::work() {
  // One machine does it for as long as it is mounted, and the next goes on from there.
  if (!duty_) {
    duty_ = TRY(shop_.reserve(subject_of(Duty::scrubbing)));
    if (!duty_) return false;
    if (shop_.catalog.custody() != nullptr) TRY(shop_.logbook.adopt_scrubs());
  }
  auto stored = TRY(shop_.catalog.usage()).stored_bytes();
  bool worked = false;
  for (Member* member : shop_.fleet.members()) {
    const std::optional<Duration> period = shop_.settings.of(member->name()).scrub_every;
    if (!period || !member->health().online || member->stalled()) continue;
    worked |= TRY(advance(*member, *period, stored[member->id()]));
  }
  return worked;
}

Result<bool> Scrubber::advance(Member& member, Duration period, std::uint64_t stored_bytes) {
  const std::int64_t now = Timestamp::now().seconds;
  BackendLog log = shop_.logbook.of(member.name());
  const auto save = [&] {
    shop_.logbook.update(member.name(), [&](BackendLog& saved) { saved.take_scrub_of(log); });
  };
  if (log.scrub_began == 0 || log.scrub_began > now) log.scrub_began = now;
  save();
  // Evenly over the period, so that it is never a burst.
  const double share = static_cast<double>(now - log.scrub_began) / seconds_in(period);
  const double due = share * static_cast<double>(stored_bytes);

  bool worked = false;
  while (shop_.has_time() && (share >= 1 || static_cast<double>(log.scrubbed_bytes) < due)) {
    const std::vector<Pack> next = TRY(shop_.inventory.packs(log.scrubbed_through, 1));
    if (next.empty()) {
      if (share < 1) break;
      // One pass serves all replicas, whose rounds mostly end together.
      if (shop_.log.head().header.membership.ids().contains(member.id()) &&
          SteadyClock::now() >= catalog_due_) {
        catalog_due_ = SteadyClock::now() + (period / 2);
        TRY(shop_.curator.scrub(shop_.history_from()));
      }
      log = {.scrub_began = now, .scrub_ended = now};
      save();
      break;
    }
    const Pack& pack = next.front();
    const auto fragment = std::ranges::find(pack.fragments, member.id(), &Fragment::backend);
    if (fragment != pack.fragments.end()) {
      if (share < 1 && static_cast<double>(log.scrubbed_bytes + pack.fragment_size) > due) break;
      const Instant began = SteadyClock::now();
      const std::size_t column = fragment - pack.fragments.begin();
      const Status good =
          verify_fragment(member, shop_.fleet.io_timeout(), shop_.key, pack, column, shop_.stop);
      if (!good && good.error().fault == Fault::unreachable)
        break;  // It goes on when that is back.
      if (!good) TRY(note(pack, column, good.error()));
      worked = true;
      log.scrubbed_bytes += pack.fragment_size;
      tally_.bytes += pack.fragment_size;
      shop_.rest(began, pack.fragment_size);
    }
    log.scrubbed_through = pack.id;
    save();
  }
  return worked;
}

Result<bool> Scrubber::verify_packs(PackId& after, const std::function<void(std::uint64_t)>& done) {
  const std::vector<Pack> packs = TRY(shop_.inventory.packs(after, kPacksAtOnce));
  for (const Pack& pack : packs) {
    if (!shop_.has_time()) break;
    const Instant began = SteadyClock::now();
    const PackVerdict verdict = verify_pack(shop_.fleet, shop_.key, pack, true);
    for (std::size_t column = 0; column < pack.fragments.size(); ++column) {
      const std::optional<Error>& problem = verdict.fragments[column];
      if (problem && problem->fault != Fault::unreachable) TRY(note(pack, column, *problem));
    }
    const std::uint64_t bytes = pack.fragment_size * pack.fragments.size();
    tally_.bytes += bytes;
    after = pack.id;
    done(pack.size);
    shop_.rest(began, bytes);
  }
  return !packs.empty();
}

Status Scrubber::note(const Pack& pack, std::size_t column, const Error& problem) {
  const Fragment& fragment = pack.fragments[column];
  log::warning("backend {}: {}: {}; it is queued for repair",
               quote(shop_.fleet.name_of(fragment.backend)), pack.object(column), problem.message);
  ++tally_.damaged_fragments;
  return shop_.change(
      [&](Transaction& transaction) { return note_damage(transaction, pack.id, fragment.id); });
}

}  // namespace strewfs
