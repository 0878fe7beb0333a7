#include "catalog/consistency.h"

#include <array>

namespace strewfs {
namespace {

struct Rule {
  const char* broken_by;
  const char* offenders;  // Selects their inodes.
};

// 61440 is the type bits of a mode; 16384 is a directory and 32768 a regular file.
constexpr auto kRules = std::to_array<Rule>({
    {"a missing root",
     "SELECT 1 WHERE NOT EXISTS (SELECT 1 FROM inodes WHERE id = 1 AND mode & 61440 = 16384)"},
    {"a name without an inode",
     "SELECT inode FROM entries WHERE inode NOT IN (SELECT id FROM inodes)"},
    {"a name outside a directory",
     "SELECT inode FROM entries WHERE parent NOT IN (SELECT id FROM inodes WHERE mode & 61440 = "
     "16384 AND links > 0)"},
    {"a wrong count of links",
     "SELECT id FROM (SELECT id, iif(mode & 61440 = 16384, min(links, 1), links) AS names FROM "
     "inodes WHERE id != 1 "
     "UNION ALL SELECT inode, -1 FROM entries) GROUP BY id HAVING sum(names) != 0"},
    {"a directory that the root does not reach",
     "WITH RECURSIVE reached(id) AS (SELECT 1 UNION SELECT inode FROM reached JOIN entries ON "
     "entries.parent = reached.id "
     "JOIN inodes ON inodes.id = inode AND mode & 61440 = 16384) "
     "SELECT id FROM inodes WHERE mode & 61440 = 16384 AND links > 0 AND id NOT IN reached"},
    {"an extent outside a file",
     "SELECT inode FROM extents LEFT JOIN inodes ON id = inode "
     "WHERE id IS NULL OR mode & 61440 != 32768 OR end_offset > size OR length < 1 OR length > "
     "end_offset"},
    {"extents that overlap",
     "SELECT inode FROM extents AS later WHERE EXISTS (SELECT 1 FROM extents WHERE inode = "
     "later.inode "
     "AND end_offset < later.end_offset AND end_offset > later.end_offset - later.length)"},
    {"a wrong count of allocated bytes",
     "SELECT id FROM inodes WHERE allocated != (SELECT coalesce(sum(length), 0) FROM extents WHERE "
     "inode = id)"},
    {"an extent outside a pack",
     "SELECT inode FROM extents LEFT JOIN packs ON id = pack LEFT JOIN spool USING (pack) "
     "WHERE pack_offset + iif(frame_size > 0, frame_size, length) > coalesce(packs.size, "
     "spool.size, 0)"},
    {"an xattr without an inode",
     "SELECT inode FROM xattrs WHERE inode NOT IN (SELECT id FROM inodes)"},
});

}  // namespace

Result<std::vector<std::string>> find_inconsistencies(sql::Connection& database) {
  std::vector<std::string> found;
  for (const Rule& rule : kRules) {
    if (const auto inode = TRY(database.first<InodeId>(rule.offenders))) {
      found.push_back(fmt::format("the catalog has {}, as at inode {}", rule.broken_by, *inode));
    }
  }
  return found;
}

Result<std::vector<Pack>> live_packs(sql::Connection& database, PackId after, std::size_t limit) {
  return database.all<Pack>(
      "SELECT packs.* FROM packs JOIN pack_usage ON pack = id WHERE id > ? AND referenced > 0 "
      "ORDER BY id LIMIT ?",
      after, limit);
}

Status add_files_in(sql::Connection& database, const std::vector<PackId>& packs, std::size_t limit,
                    std::set<InodeId>& files) {
  for (const PackId pack : packs) {
    if (files.size() >= limit) break;
    for (const InodeId file : TRY(database.all<InodeId>(
             "SELECT DISTINCT inode FROM extents WHERE pack = ? LIMIT ?", pack, limit))) {
      if (files.size() < limit) files.insert(file);
    }
  }
  return {};
}

Result<std::vector<DamagedPack>> endangered_packs(sql::Connection& database, std::size_t away,
                                                  std::size_t limit) {
  return database.all<DamagedPack>(
      "SELECT packs.*, marks, min(referenced, packs.size) FROM chores "
      "CROSS JOIN packs ON id = subject CROSS JOIN pack_usage ON pack = id "
      "WHERE kind = ? AND length(marks) / ? + ? > n - k AND referenced > 0 LIMIT ?",
      Chore::Kind::repair, sizeof(RandomId), away, limit);
}

Result<Rot> rot_in(sql::Connection& database, std::size_t limit) {
  constexpr std::size_t kMostExtents = 65536;
  Rot rot;
  std::size_t extents = 0;
  for (PackId after = 0;;) {
    // An empty list takes one byte.
    const std::optional<Pack> pack = TRY(database.first<Pack>(
        "SELECT packs.* FROM packs INDEXED BY rotten CROSS JOIN pack_usage ON pack = id "
        "WHERE length(lost_slices) > 1 AND id > ? AND referenced > 0 ORDER BY id LIMIT 1",
        after));
    if (!pack) return rot;
    after = pack->id;
    const std::uint64_t all_lost = pack->lost_in(0, pack->size);
    if (extents >= kMostExtents && !rot.files.empty()) {
      rot.bytes += all_lost;
      continue;
    }
    std::uint64_t lost_in_use = 0;
    for (const Extent& extent : TRY(database.all<Extent>(
             "SELECT * FROM extents INDEXED BY users WHERE pack = ?", after))) {
      ++extents;
      const std::uint64_t lost = pack->lost_in(extent);
      lost_in_use += lost;
      if (lost > 0 && rot.files.size() < limit) rot.files.insert(extent.inode);
    }
    rot.bytes += std::min(lost_in_use, all_lost);  // Copies of a file share their bytes.
  }
}

Result<std::vector<InodeId>> orphans_in(sql::Connection& database) {
  return database.all<InodeId>(
      "SELECT id FROM inodes INDEXED BY orphans WHERE links = 0 ORDER BY id");
}

}  // namespace strewfs
