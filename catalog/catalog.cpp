#include "catalog/catalog.h"

#include <utility>

#include "catalog/database.h"
#include "catalog/table.h"

namespace strewfs {

Result<std::unique_ptr<Catalog>> Catalog::open(Disk& disk, const std::string& path,
                                               const RandomId& volume) {
  sql::Connection writer = TRY(open_database(disk, path, volume));
  sql::Connection reader = TRY(open_database(disk, path, volume));
  auto catalog = std::make_unique<Catalog>(std::move(writer), std::move(reader));
  for (const IdSeries series : {IdSeries::inodes, IdSeries::packs}) {
    // Directory offsets 1 and 2 belong to "." and "..".
    constexpr std::uint64_t kFirstId = 3;
    const std::optional<IdMark> mark = TRY(Table<IdMark>::find(catalog->reader_, {series}));
    const std::uint64_t next = mark ? mark->next_free : kFirstId;
    catalog->ids_[std::to_underlying(series)] = {next, next};
  }
  return catalog;
}

std::uint64_t Catalog::new_id(IdSeries series) {
  constexpr std::uint64_t kRangeSize = 1024;
  const std::scoped_lock lock(mutex_);
  IdRange& range = ids_[std::to_underlying(series)];
  if (range.next == range.end) {
    // The mark is committed no later than the first row that uses the range.
    range.end += kRangeSize;
    open_.put(IdMark{series, range.end});
    note_changes(sizeof(IdMark));
  }
  return range.next++;
}

std::uint64_t Catalog::next_id(IdSeries series) const {
  const std::scoped_lock lock(mutex_);
  return ids_[std::to_underlying(series)].next;
}

void Catalog::note_changes(std::size_t weight) {
  open_weight_ += weight;
  if (!changed_since_ && !open_.empty()) changed_since_ = SteadyClock::now();
}

std::optional<Instant> Catalog::changed_since() const {
  const std::scoped_lock lock(mutex_);
  return changed_since_;
}

void Catalog::freeze() {
  const std::scoped_lock lock(mutex_);
  require(frozen_.empty(), "the last batch to be committed before the next is frozen");
  frozen_ = std::exchange(open_, {});
  changed_since_.reset();
  open_weight_ = 0;
}

Status Catalog::commit(const SecuredPacks& packs) {
  if (frozen_.empty() && packs.placed.empty() && packs.spooled.empty()) return {};
  TRY(writer_.transact([&]() -> Status {
    Batch placements;
    for (const Pack& pack : packs.placed) {
      placements.put(pack);
      TRY(writer_.run("DELETE FROM spool WHERE pack = ?", pack.id));
    }
    for (const SpooledPack& pack : packs.spooled) {
      TRY(writer_.run("REPLACE INTO spool VALUES (?, ?, ?)", pack));
    }
    TRY(apply_batch(writer_, placements));
    return apply_batch(writer_, frozen_);
  }));
  Batch committed;  // Freed after the mutex is released.
  const std::scoped_lock lock(mutex_);
  std::swap(committed, frozen_);
  return {};
}

Result<Usage> Catalog::usage() {
  const std::scoped_lock lock(mutex_);
  return Accounts::read(reader_);
}

Result<std::vector<SpooledPack>> Catalog::spooled_packs() {
  const std::scoped_lock lock(mutex_);
  return reader_.all<SpooledPack>("SELECT pack, size, checksums FROM spool ORDER BY pack");
}

Result<std::vector<KnownBackend>> Catalog::known_backends() {
  const std::scoped_lock lock(mutex_);
  return reader_.all<KnownBackend>("SELECT id, name, location FROM backends");
}

Result<std::vector<InodeId>> Catalog::orphans() {
  const std::scoped_lock lock(mutex_);
  return reader_.all<InodeId>("SELECT id FROM inodes WHERE links = 0");
}

}  // namespace strewfs
