#pragma once

#include <atomic>
#include <stop_token>

#include "catalog/inventory.h"
#include "catalog/replica/curator.h"
#include "fs/keeper/alerts.h"
#include "fs/keeper/expiry_clock.h"
#include "fs/keeper/logbook.h"
#include "fs/keeper/settings.h"
#include "fs/store/store.h"

namespace strewfs {

// What the keeper's parts work with. For the keeper's thread alone.
struct Workshop {
  Catalog& catalog;
  Fleet& fleet;
  Store& store;
  replica::Writer& log;
  Logbook& logbook;
  ExpiryClock& clock;
  Alerts& alerts;
  const std::string state_dir;
  const Key key;
  const std::stop_token stop;
  Inventory inventory;
  Fetcher fetcher;  // Its own, so that its reads neither fill the cache nor count as the user's.
  replica::Curator curator;

  // These hold for one round.
  KeeperSettings settings;
  bool eager = false;  // Someone waits: do now what would otherwise be left for later.
  Waivers waivers;
  std::vector<Pack> moved;  // Since the last `commit`, which tells the upload journal.
  Instant slice_ends;       // A part then returns, so that more urgent work gets a turn.

  [[nodiscard]] bool has_time() const {
    return !stop.stop_requested() && SteadyClock::now() < slice_ends;
  }

  // As Catalog::change, for a change whose result is a Status.
  template <typename Change>
  [[nodiscard]] Status change(const Change& make) {
    TRY(store.committer().await_room());
    return catalog.change(make);
  }

  // Keeps other machines from doing the same work. Nothing if one is at it, unless someone waits:
  // then this does too.
  [[nodiscard]] Result<std::optional<Custody::Hold>> reserve(Subject subject);

  template <typename Row>
  [[nodiscard]] Result<std::optional<Row>> find(const typename Row::Key& row) {
    return catalog.read([&](const View& view) { return view.find<Row>(row); });
  }

  // Makes the changes so far show in `inventory`.
  [[nodiscard]] Status commit();

  // Returns once a stored record has every change so far, and no other writer has taken over.
  [[nodiscard]] Status make_safe();

  // Rests after a step that began at `began` and moved `bytes`: for repair_limit, and to leave most
  // of the time to programs that use the volume, or half if it is `urgent`.
  void rest(Instant began, std::uint64_t bytes, bool urgent = false) const;

  // Whether uploads or records are held up because the backends are full.
  [[nodiscard]] bool is_blocked() const;

  // What was stored on the backend by this second can be deleted without a fee.
  [[nodiscard]] std::int64_t fee_cutoff(BackendId backend) const;

  // Whether deleting some fragment of it now would cost a fee.
  [[nodiscard]] bool is_too_young(const Pack& pack) const;

  // The oldest moment that must be kept.
  [[nodiscard]] Timestamp history_from() const;
};

// Adds a fragment to its pack's repair chore, unless the pack has moved on.
[[nodiscard]] Status note_damage(Transaction& transaction, PackId pack, const RandomId& fragment);

// Puts a column's fragment up for deletion. The same transaction must take it out of the pack.
void release(Transaction& transaction, const Pack& pack, std::size_t column);

}  // namespace strewfs
