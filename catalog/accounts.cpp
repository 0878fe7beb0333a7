#include "catalog/accounts.h"

#include <algorithm>

#include "catalog/table.h"

namespace strewfs {
namespace {

PlacementUsage placement_of(const Pack& pack) {
  PlacementUsage placement{.code = pack.code, .target = pack.target};
  for (const Fragment& fragment : pack.fragments) placement.backends.push_back(fragment.backend);
  std::ranges::sort(placement.backends);
  const Digest digest = sha256(bytes_of(wire::encode(placement)));
  for (const std::byte byte : std::span(digest).first(8)) {
    placement.id = (placement.id << 8U) | std::to_integer<std::uint64_t>(byte);
  }
  return placement;
}

// Adds a pack to its placement's totals, or with a `sign` of -1 takes it out. Returns their id.
Result<std::uint64_t> book(sql::Connection& database, const Pack& pack, std::int64_t referenced,
                           std::int64_t sign) {
  const PlacementUsage placement = placement_of(pack);
  const auto size = static_cast<std::int64_t>(pack.size);
  TRY(database.run(
      "INSERT OR IGNORE INTO placement_usage VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
      placement));
  // Shared extents can reference more bytes than a pack has.
  TRY(database.run(
      "UPDATE placement_usage SET packs = packs + ?2, packed_bytes = packed_bytes + ?2 * ?3, "
      "live_bytes = live_bytes + ?2 * ?4, unused_bytes = unused_bytes + iif(?4 = 0, ?2 * ?3, 0), "
      "fragment_bytes = fragment_bytes + ?2 * ?5 WHERE id = ?1",
      placement.id, sign, size, std::min(size, referenced), pack.fragment_size));
  TRY(database.run("DELETE FROM placement_usage WHERE id = ? AND packs = 0", placement.id));
  return placement.id;
}

}  // namespace

std::uint64_t Usage::live_bytes() const {
  std::uint64_t total = 0;
  for (const PlacementUsage& placement : placements) total += placement.live_bytes;
  return total;
}

std::uint64_t Usage::dead_bytes() const {
  std::uint64_t total = 0;
  for (const PlacementUsage& placement : placements) total += placement.packed_bytes;
  return total - live_bytes();
}

std::uint64_t Usage::unused_bytes() const {
  std::uint64_t total = 0;
  for (const PlacementUsage& placement : placements) total += placement.unused_bytes;
  return total;
}

std::map<BackendId, std::uint64_t> Usage::stored_bytes() const {
  std::map<BackendId, std::uint64_t> stored;
  for (const PlacementUsage& placement : placements) {
    for (const BackendId backend : placement.backends) stored[backend] += placement.fragment_bytes;
  }
  return stored;
}

Result<Usage> Accounts::read(sql::Connection& database) {
  Usage usage;
  usage.inodes = TRY(database.first<std::uint64_t>("SELECT inodes FROM local_state")).value_or(0);
  usage.placements = TRY(database.all<PlacementUsage>("SELECT * FROM placement_usage"));
  return usage;
}

Status Accounts::backdate(sql::Connection& database, std::int64_t seconds) {
  return database.run(
      "UPDATE pack_usage INDEXED BY dead SET changed = ?1 WHERE referenced = 0 AND changed > ?1",
      seconds);
}

void Accounts::replace(const std::optional<Inode>& before, const std::optional<Inode>& after) {
  inodes_ += (after ? 1 : 0) - (before ? 1 : 0);
}

void Accounts::replace(const std::optional<Extent>& before, const std::optional<Extent>& after) {
  if (before) packs_[before->pack].referenced -= static_cast<std::int64_t>(before->packed_size());
  if (after) packs_[after->pack].referenced += static_cast<std::int64_t>(after->packed_size());
}

void Accounts::replace(const std::optional<Pack>& before, const std::optional<Pack>& after) {
  const std::optional<Pack>& either = before ? before : after;
  if (!either) return;
  PackChange& change = packs_[either->id];
  if (!std::exchange(change.replaced, true)) change.before = before;
}

Status Accounts::settle(sql::Connection& database) const {
  if (inodes_ != 0) TRY(database.run("UPDATE local_state SET inodes = inodes + ?", inodes_));
  for (const auto& [id, change] : packs_) {
    const std::int64_t was_referenced =
        TRY(database.first<std::int64_t>("SELECT referenced FROM pack_usage WHERE pack = ?", id))
            .value_or(0);
    const std::int64_t referenced = was_referenced + change.referenced;
    const std::optional<Pack> after = TRY(Table<Pack>::find(database, {id}));
    const std::optional<Pack>& before = change.replaced ? change.before : after;
    if (before) TRY(book(database, *before, was_referenced, -1));
    const std::uint64_t placement = after ? TRY(book(database, *after, referenced, 1)) : 0;
    if (after || referenced != 0) {
      // Moving a dead pack must not start its time in the history anew.
      TRY(database.run(
          "INSERT INTO pack_usage VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO UPDATE SET "
          "changed = iif(referenced = ?2, changed, ?5), referenced = ?2, size = ?3, placement = ?4",
          id, referenced, after ? after->size : 0, placement, Timestamp::now().seconds));
    } else {
      TRY(database.run("DELETE FROM pack_usage WHERE pack = ?", id));
    }
  }
  return {};
}

}  // namespace strewfs
