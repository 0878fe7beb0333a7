#include "catalog/accounts.h"

#include <algorithm>

#include "catalog/table.h"

namespace strewfs {
namespace {

// Adds a pack to its placement's totals, or with a `sign` of -1 takes it out.
Status book(sql::Connection& database, const Pack& pack, std::int64_t referenced,
            std::int64_t sign) {
  std::vector<BackendId> backends;
  backends.reserve(pack.fragments.size());
  for (const Fragment& fragment : pack.fragments) backends.push_back(fragment.backend);
  std::ranges::sort(backends);
  const auto size = static_cast<std::int64_t>(pack.size);
  // Shared extents can reference more bytes than a pack has.
  return database.run(
      "INSERT INTO placement_usage VALUES (?1, ?2, ?3, ?3 * ?4, ?3 * ?5, ?3 * ?6) "
      "ON CONFLICT DO UPDATE SET packs = packs + ?3, packed_bytes = packed_bytes + ?3 * ?4, "
      "live_bytes = live_bytes + ?3 * ?5, fragment_bytes = fragment_bytes + ?3 * ?6",
      pack.code.k, backends, sign, size, std::min(size, referenced), pack.fragment_size);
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
  usage.placements =
      TRY(database.all<PlacementUsage>("SELECT * FROM placement_usage WHERE packs > 0"));
  return usage;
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
    if (after) TRY(book(database, *after, referenced, 1));
    if (after || referenced != 0) {
      TRY(database.run("REPLACE INTO pack_usage VALUES (?, ?)", id, referenced));
    } else {
      TRY(database.run("DELETE FROM pack_usage WHERE pack = ?", id));
    }
  }
  return {};
}

}  // namespace strewfs
