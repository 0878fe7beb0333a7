#include "catalog/inventory.h"

namespace strewfs {

Result<std::vector<Pack>> Inventory::packs(PackId after, std::size_t limit) {
  return database_.all<Pack>("SELECT * FROM packs WHERE id > ? ORDER BY id LIMIT ?", after, limit);
}

Result<PackId> Inventory::last_pack() {
  return TRY(database_.first<PackId>("SELECT max(id) FROM packs")).value_or(0);
}

Result<std::vector<Inventory::Fill>> Inventory::packs_placed(std::uint64_t placement, PackId after,
                                                             std::size_t limit) {
  return database_.all<Fill>(
      "SELECT pack, referenced, size, changed FROM pack_usage INDEXED BY placed "
      "WHERE placement = ? AND pack > ? ORDER BY pack LIMIT ?",
      placement, after, limit);
}

Result<std::vector<Inventory::Fill>> Inventory::dead_packs(std::int64_t seconds, const Fill& after,
                                                           std::size_t limit) {
  return database_.all<Fill>(
      "SELECT pack, referenced, size, changed FROM pack_usage INDEXED BY dead "
      "WHERE referenced = 0 AND changed <= ? AND (changed, pack) > (?, ?) "
      "ORDER BY changed, pack LIMIT ?",
      seconds, after.changed, after.pack, limit);
}

Result<bool> Inventory::is_dead(PackId pack) {
  return TRY(database_.first<int>("SELECT referenced = 0 FROM pack_usage WHERE pack = ?", pack)) ==
         1;
}

Result<std::vector<Inventory::Fill>> Inventory::sparse_packs(std::size_t limit) {
  return database_.all<Fill>(
      "SELECT pack, referenced, size, changed FROM pack_usage INDEXED BY sparse "
      "WHERE referenced > 0 AND referenced * 10 < size * 9 "
      "ORDER BY referenced * 100 / size LIMIT ?",
      limit);
}

Result<std::vector<Inventory::Fill>> Inventory::tiny_packs(std::size_t limit) {
  return database_.all<Fill>(
      "SELECT pack, referenced, size, changed FROM pack_usage INDEXED BY tiny "
      "WHERE referenced > 0 AND size BETWEEN 1 AND 262144 ORDER BY pack LIMIT ?",
      limit);
}

Result<std::vector<Extent>> Inventory::extents_in(PackId pack, const Extent::Key& after,
                                                  std::size_t limit) {
  return database_.all<Extent>(
      "SELECT * FROM extents INDEXED BY users WHERE pack = ? AND (inode, end_offset) > (?, ?) "
      "ORDER BY inode, end_offset LIMIT ?",
      pack, after, limit);
}

Result<std::vector<PackId>> Inventory::packs_of(InodeId file) {
  return database_.all<PackId>("SELECT DISTINCT +pack FROM extents WHERE inode = ?", file);
}

Result<std::optional<PackTarget>> Inventory::target_for(PackId pack) {
  const std::vector<FileTarget> targets = TRY(database_.all<FileTarget>(
      "SELECT DISTINCT target FROM extents INDEXED BY users JOIN inodes ON id = inode "
      "WHERE pack = ?",
      pack));
  if (targets.empty()) return std::nullopt;
  PackTarget strictest;
  for (const FileTarget target : targets) strictest.add(target);
  return strictest;
}

Result<std::vector<Chore>> Inventory::chores(Chore::Kind kind, std::uint64_t after,
                                             std::size_t limit) {
  return database_.all<Chore>(
      "SELECT * FROM chores WHERE kind = ? AND subject > ? ORDER BY subject LIMIT ?", kind, after,
      limit);
}

Result<Inventory::Damage> Inventory::damaged(std::size_t limit) {
  return TRY(database_.first<Damage>(
                 "SELECT count(*), sum(min(referenced, size)) FROM pack_usage "
                 "WHERE pack IN (SELECT subject FROM chores WHERE kind = ? LIMIT ?)",
                 Chore::Kind::repair, limit))
      .value_or(Damage{});
}

Result<std::optional<BackendId>> Inventory::next_with_released(BackendId after) {
  return database_.first<BackendId>(
      "SELECT backend FROM released WHERE backend > ? ORDER BY backend LIMIT 1", after);
}

Result<std::vector<Released>> Inventory::released(BackendId backend, std::int64_t stored,
                                                  std::int64_t released, std::size_t limit) {
  return database_.all<Released>(
      "SELECT * FROM released WHERE backend = ? AND stored <= ? AND released <= ? LIMIT ?", backend,
      stored, released, limit);
}

Result<std::vector<Released>> Inventory::released_after(std::int64_t seconds, std::size_t limit) {
  return database_.all<Released>("SELECT * FROM released WHERE max(stored, released) > ? LIMIT ?",
                                 seconds, limit);
}

Result<bool> Inventory::has_released(BackendId backend) {
  return TRY(next_with_released(backend - 1)) == backend;
}

Result<std::vector<Note>> Inventory::notes(const std::string& prefix) {
  return database_.all<Note>("SELECT * FROM notes WHERE name >= ? AND name < ?", prefix,
                             prefix + '\xFF');
}

Result<std::uint64_t> Inventory::unlinked_bytes() {
  return TRY(database_.first<std::uint64_t>(
                 "SELECT sum(allocated) FROM inodes INDEXED BY orphans WHERE links = 0"))
      .value_or(0);
}

}  // namespace strewfs
