#include "catalog/catalog.h"

#include <utility>

#include "base/log.h"
#include "catalog/consistency.h"
#include "catalog/database.h"
#include "catalog/outbox.h"
#include "catalog/table.h"

namespace strewfs {

Result<std::unique_ptr<Catalog>> Catalog::open(Disk& disk, const std::string& path,
                                               const RandomId& volume) {
  std::unique_ptr<Catalog> catalog(new Catalog(disk, path, volume));
  catalog->writer_ = TRY(catalog->connect());
  catalog->reader_ = TRY(catalog->connect());
  TRY(catalog->read_id_marks());
  catalog->last_commit_ = TRY(Outbox(catalog->reader_).last_commit());
  catalog->last_pack_ = catalog->next_id(IdSeries::packs) - 1;
  return catalog;
}

Catalog::~Catalog() {
  if (!certifies_) return;
  reader_ = {};
  writer_ = {};
  if (const Status certified = certify_database(disk_, path_, volume_); !certified) {
    log::warning("the next mount has to verify the local catalog: {}", certified.error().message);
  }
}

Result<sql::Connection> Catalog::connect() const { return open_database(disk_, path_, volume_); }

Status Catalog::read_id_marks() {
  for (const IdSeries series : {IdSeries::inodes, IdSeries::packs}) {
    // Directory offsets 1 and 2 belong to "." and "..".
    constexpr std::uint64_t kFirstId = 3;
    const std::optional<IdMark> mark = TRY(Table<IdMark>::find(reader_, {series}));
    const std::uint64_t next = mark ? mark->next_free : kFirstId;
    ids_[std::to_underlying(series)] = {next, next};
  }
  return {};
}

void Catalog::skip_ids() {
  // At most one of its records was read and then dropped, and a record holds far fewer.
  constexpr std::uint64_t kGap = 1U << 20U;
  const std::scoped_lock lock(mutex_);
  for (const IdSeries series : {IdSeries::inodes, IdSeries::packs}) {
    IdRange& range = ids_[std::to_underlying(series)];
    range.next = range.end += kGap;
    open_.put(IdMark{series, range.end});
  }
  note_changes(sizeof(IdMark));
}

void Catalog::share(Custody& custody, std::uint64_t session) {
  const std::scoped_lock lock(writer_mutex_, mutex_);
  custody_ = &custody;
  id_limit_ = (session + 1) << kSessionShift;
  for (const IdSeries series : {IdSeries::inodes, IdSeries::packs}) {
    ids_[std::to_underlying(series)] = {session << kSessionShift, id_limit_};
    open_.put(IdMark{series, id_limit_});
  }
  last_pack_ = (session << kSessionShift) - 1;
  note_changes(sizeof(IdMark));
}

std::vector<Subject>& Catalog::touched() {
  thread_local std::vector<Subject> subjects;
  return subjects;
}

bool Catalog::admit(bool has_changes) {
  const std::uint64_t commit = last_commit_ + (frozen_.empty() ? 1 : 2);
  return custody_->admit(touched(), has_changes ? commit : 0);
}

Status Catalog::take_leases(Attempts& attempts) {
  constexpr int kMostAttempts = 100;
  if (++attempts.count > kMostAttempts) {
    return fail(Fault::busy, "other machines keep changing what this call needs");
  }
  // If it was only out of touch, asking again could wait for a hold of this very thread.
  TRY(custody_->hold({}, Custody::Reach::wide));
  if (custody_->admit(touched(), 0)) return {};
  attempts.needed.insert(attempts.needed.end(), touched().begin(), touched().end());
  attempts.hold.reset();
  attempts.hold = TRY(custody_->hold(attempts.needed, Custody::Reach::wide));
  return {};
}

Status Catalog::complete(const std::function<Status(Transaction&)>& rest) {
  const std::scoped_lock lock(mutex_);
  Transaction transaction(open_, frozen_, reader_);
  TRY(rest(transaction));
  note_changes(transaction.keep());
  return {};
}

std::uint64_t Catalog::new_id(IdSeries series) {
  constexpr std::uint64_t kRangeSize = 1024;
  const std::scoped_lock lock(mutex_);
  IdRange& range = ids_[std::to_underlying(series)];
  require(range.next < id_limit_, "a session to end within a trillion ids");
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
  freezing_ = {changed_since_.value_or(SteadyClock::now()), Timestamp::now(),
               ids_[std::to_underlying(IdSeries::packs)].next - 1};
  changed_since_.reset();
  open_weight_ = 0;
}

Status Catalog::write(const std::function<Status()>& work) {
  std::unique_lock lock(mutex_);
  const std::optional<Acknowledged> saving = acknowledged_;
  lock.unlock();
  TRY(writer_.transact([&]() -> Status {
    if (saving) TRY(Outbox(writer_).acknowledge(saving->head, saving->commit));
    return work();
  }));
  lock.lock();
  if (saving && acknowledged_->head.hash == saving->head.hash) acknowledged_.reset();
  return {};
}

Result<Log::Addition> Catalog::commit(const SecuredPacks& packs) {
  const std::scoped_lock writing(writer_mutex_);
  Log::Addition added{.commit = last_commit_, .since = freezing_.since};
  if (frozen_.empty() && packs.placed.empty() && packs.spooled.empty()) return added;
  TRY(write([&]() -> Status {
    Batch placements;
    for (const Pack& pack : packs.placed) {
      placements.put(pack);
      added.data_bytes += pack.size;
      TRY(writer_.run("DELETE FROM spool WHERE pack = ?", pack.id));
    }
    for (const SpooledPack& pack : packs.spooled) {
      TRY(writer_.run("REPLACE INTO spool VALUES (?, ?, ?, ?, ?)", pack));
    }
    TRY(apply_batch(writer_, placements));
    if (frozen_.empty()) return {};
    added.bytes = TRY(Outbox(writer_).add(++added.commit, frozen_, freezing_.time, last_pack_,
                                          freezing_.last_pack));
    std::vector<PackId> changed_packs;
    TRY(apply_batch(writer_, frozen_, &changed_packs));
    if (custody_ != nullptr) return {};
    return Outbox(writer_).note_unrecorded(added.commit, frozen_, changed_packs);
  }));
  if (!frozen_.empty()) last_pack_ = freezing_.last_pack;
  last_commit_ = added.commit;
  Batch committed;  // Freed after the mutex is released.
  const std::scoped_lock lock(mutex_);
  std::swap(committed, frozen_);
  return added;
}

Result<std::vector<PackId>> Catalog::unused_spooled_packs() {
  const std::scoped_lock lock(mutex_);
  return reader_.all<PackId>(
      "SELECT pack FROM spool LEFT JOIN pack_usage USING (pack) WHERE coalesce(referenced, 0) = 0");
}

Status Catalog::drop_spooled(PackId pack, std::uint64_t commit) {
  const std::scoped_lock writing(writer_mutex_);
  return write([&]() -> Status {
    TRY(Outbox(writer_).merge(pack, commit));
    return writer_.run("DELETE FROM spool WHERE pack = ?", pack);
  });
}

Result<bool> Catalog::is_recorded(PackId pack) {
  if (custody_ != nullptr) return false;
  const std::scoped_lock lock(mutex_);
  return Outbox(reader_).is_recorded(pack, acknowledged_ ? acknowledged_->commit : 0);
}

void Catalog::acknowledge(const Head& head, std::uint64_t commit) {
  const std::scoped_lock lock(mutex_);
  acknowledged_ = {head, commit};
}

Status Catalog::save_acknowledged() {
  const std::scoped_lock writing(writer_mutex_);
  if (const std::scoped_lock lock(mutex_); !acknowledged_) return {};
  return write([] { return Status{}; });
}

Status Catalog::absorb(const std::function<Status(sql::Connection&)>& change) {
  const std::scoped_lock writing(writer_mutex_);
  // A read is several statements, so the commit must not fall between them.
  std::unique_lock lock(mutex_, std::defer_lock);
  return writer_.transact([&]() -> Status {
    TRY(change(writer_));
    lock.lock();
    return {};
  });
}

Status Catalog::follow(const std::function<Status(sql::Connection&)>& change) {
  TRY(absorb(change));
  const std::scoped_lock lock(mutex_);
  return read_id_marks();
}

Status Catalog::replace_with(const std::string& path) {
  sql::Connection source = TRY(open_database(disk_, path, volume_));
  const std::scoped_lock writing(writer_mutex_);
  const std::scoped_lock lock(mutex_);
  TRY(writer_.copy_from(source));
  return read_id_marks();
}

Result<Usage> Catalog::usage() {
  const std::scoped_lock lock(mutex_);
  return Accounts::read(reader_);
}

Result<std::vector<SpooledPack>> Catalog::spooled_packs() {
  const std::scoped_lock lock(mutex_);
  return reader_.all<SpooledPack>("SELECT * FROM spool ORDER BY pack");
}

Result<std::vector<KnownBackend>> Catalog::known_backends() {
  const std::scoped_lock lock(mutex_);
  return reader_.all<KnownBackend>("SELECT id, name, location FROM backends");
}

Result<std::vector<InodeId>> Catalog::orphans() {
  const std::scoped_lock lock(mutex_);
  return orphans_in(reader_);
}

}  // namespace strewfs
