#include "fs/keeper/workshop.h"

#include <algorithm>

#include "base/pause.h"
#include "base/time_text.h"

namespace strewfs {

using namespace std::chrono_literals;

Status Workshop::commit() {
  TRY(store.committer().sync(Durability::local, fleet.io_timeout()));
  for (const Pack& pack : std::exchange(moved, {})) store.journal().finish(pack);
  return {};
}

Status Workshop::make_safe() {
  TRY(store.committer().sync(Durability::backends, fleet.io_timeout()));
  if (const std::optional<Error> fence = log.fenced()) return Failure(*fence);
  return {};
}

Result<std::optional<Custody::Hold>> Workshop::reserve(Subject subject) {
  Custody* custody = catalog.custody();
  if (custody == nullptr) return Custody::Hold{};
  if (!eager) return custody->try_hold(subject, Custody::Reach::narrow);
  return TRY(custody->hold({subject}, Custody::Reach::narrow));
}

void Workshop::rest(Instant began, std::uint64_t bytes, bool urgent) const {
  const auto worked = std::chrono::duration_cast<Duration>(SteadyClock::now() - began);
  Duration wait{};
  if (store.contents().last_used() > began - 100ms) {
    wait = std::min<Duration>(urgent ? worked : 3 * worked, 5s);
  }
  if (settings.repair_limit) {
    wait = std::max(wait, Duration(bytes * 1000 / *settings.repair_limit) - worked);
  }
  if (wait > Duration{}) pause(wait, stop);
}

bool Workshop::is_blocked() const {
  return store.backlog().lacks_space() ||
         log.backlog().stalled.value_or(Error{}).fault == Fault::no_space;
}

std::int64_t Workshop::fee_cutoff(BackendId backend) const {
  if (waivers.min_storage_time) return INT64_MAX;
  return clock.cutoff(settings.of(fleet.name_of(backend)).min_storage_time);
}

// A date in the future says nothing. Releasing the fragment then starts its time anew.
bool Workshop::is_too_young(const Pack& pack) const {
  const std::int64_t now = Timestamp::now().seconds;
  return std::ranges::any_of(pack.fragments, [&](const Fragment& fragment) {
    return fragment.stored > fee_cutoff(fragment.backend) && fragment.stored <= now;
  });
}

Timestamp Workshop::history_from() const {
  return {clock.cutoff(waivers.history ? 0s : settings.keep_history)};
}

Status note_damage(Transaction& transaction, PackId pack, const RandomId& fragment) {
  const std::optional<Pack> row = TRY(transaction.find<Pack>({pack}));
  if (!row || std::ranges::count(row->fragments, fragment, &Fragment::id) == 0) return {};
  const Chore blank{Chore::Kind::repair, pack};
  Chore chore = TRY(transaction.find<Chore>(blank.key())).value_or(blank);
  if (std::ranges::count(chore.marks, fragment) > 0) return {};
  chore.marks.push_back(fragment);
  transaction.put(chore);
  return {};
}

void release(Transaction& transaction, const Pack& pack, std::size_t column) {
  const Fragment& fragment = pack.fragments[column];
  const std::int64_t now = Timestamp::now().seconds;
  transaction.put(
      Released{fragment.backend, pack.object(column), std::min(fragment.stored, now), now});
}

}  // namespace strewfs
