#pragma once

#include <array>
#include <atomic>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "catalog/accounts.h"
#include "catalog/view.h"

namespace strewfs {

// What a commit says about the packs that its batch may name.
struct SecuredPacks {
  std::vector<Pack> placed;          // Now on the backends.
  std::vector<SpooledPack> spooled;  // Durable in the spool so far.
};

// The namespace, extents and packs of a volume.
//
// Changes gather in memory, in the open batch. One committing thread freezes that batch, makes its
// packs durable, and writes it to SQLite in one transaction, while others go on with the next. So
// what is on disk is always the volume as it was at one moment, and nobody waits for a sync.
// Safe to call from many threads, apart from `freeze` and `commit`.
class Catalog {
 public:
  // Creates an empty catalog if `path` is missing. See open_database for failures.
  [[nodiscard]] static Result<std::unique_ptr<Catalog>> open(Disk& disk, const std::string& path,
                                                             const RandomId& volume);

  Catalog(sql::Connection writer, sql::Connection reader)
      : writer_(std::move(writer)), reader_(std::move(reader)) {}

  // Returns `look(View)`. Nothing changes meanwhile, so keep it short.
  template <typename Look>
  auto read(const Look& look) {
    const std::scoped_lock lock(mutex_);
    return look(View(open_, frozen_, reader_));
  }

  // The one gate for changes. Returns `change(Transaction&)`, a Result; all of it takes effect at
  // once, or on failure none.
  template <typename Change>
  auto mutate(const Change& change) {
    const std::scoped_lock lock(mutex_);
    Transaction transaction(open_, frozen_, reader_);
    auto result = change(transaction);
    if (result) note_changes(transaction.keep());
    return result;
  }

  // An id above all earlier ones of its series, never used before. Not inside `read` or `mutate`.
  [[nodiscard]] std::uint64_t new_id(IdSeries series);

  // What `new_id` would give.
  [[nodiscard]] std::uint64_t next_id(IdSeries series) const;

  // When the open batch got its first change, and roughly its size in memory.
  [[nodiscard]] std::optional<Instant> changed_since() const;
  [[nodiscard]] std::size_t open_weight() const { return open_weight_; }

  // Sets the open batch aside for `commit`. The one before must have been committed.
  void freeze();

  // Makes the frozen batch durable. Every pack that it names must be in `packs` or an earlier
  // commit. After a failure it stays frozen, for another try.
  [[nodiscard]] Status commit(const SecuredPacks& packs);

  // These see committed changes only.
  [[nodiscard]] Result<Usage> usage();
  [[nodiscard]] Result<std::vector<SpooledPack>> spooled_packs();
  [[nodiscard]] Result<std::vector<KnownBackend>> known_backends();
  [[nodiscard]] Result<std::vector<InodeId>> orphans();

 private:
  struct IdRange {
    std::uint64_t next = 0;
    std::uint64_t end = 0;
  };

  void note_changes(std::size_t weight);

  sql::Connection writer_;

  mutable std::mutex mutex_;
  sql::Connection reader_;
  Batch open_;
  Batch frozen_;  // The committing thread may read it without the mutex.
  std::optional<Instant> changed_since_;
  std::atomic<std::size_t> open_weight_ = 0;
  std::array<IdRange, 2> ids_;
};

}  // namespace strewfs
