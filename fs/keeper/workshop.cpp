#include "fs/keeper/workshop.h"

#include <algorithm>

#include "base/pause.h"
#include "base/time_text.h"

namespace strewfs {

using namespace std::chrono_literals;

Status Workshop::commit() { return store.committer().sync(Durability::local, fleet.io_timeout()); }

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

Result<bool> Workshop::is_short_of_space() {
  if (store.admission().was_refused_lately()) return true;
  // An outage hides free space, and that passes; lost history does not.
  if (fleet.online().size() < fleet.members().size()) return false;
  const Usage usage = TRY(catalog.usage());
  return store.placer().writable() < (usage.live_bytes() + usage.dead_bytes()) / 10;
}

bool Workshop::is_too_young(const Pack& pack) const {
  return std::ranges::any_of(pack.fragments, [&](const Fragment& fragment) {
    const Duration least = settings.of(fleet.name_of(fragment.backend)).min_storage_time;
    return least > 0s && fragment.stored > earlier_by(Timestamp::now(), least).seconds;
  });
}

Timestamp Workshop::history_from() const {
  return earlier_by(Timestamp::now(), settings.keep_history);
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
  transaction.put(
      Released{fragment.backend, pack.object(column), fragment.stored, Timestamp::now().seconds});
}

}  // namespace strewfs
