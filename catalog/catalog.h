#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "catalog/accounts.h"
#include "catalog/head.h"
#include "catalog/log.h"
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
// packs durable, and writes it to SQLite in one transaction, with its changeset in the outbox,
// while others go on with the next. So what is on disk is always the volume as it was at one
// moment, and nobody waits for a sync. Safe to call from many threads, apart from `freeze` and
// `commit`.
class Catalog {
 public:
  // Creates an empty catalog if `path` is missing. See open_database for failures.
  [[nodiscard]] static Result<std::unique_ptr<Catalog>> open(Disk& disk, const std::string& path,
                                                             const RandomId& volume);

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

  // Leaves a gap in every series, for ids that a lost writer may have shown to read-only mounts.
  void skip_ids();

  // What `new_id` would give.
  [[nodiscard]] std::uint64_t next_id(IdSeries series) const;

  // When the open batch got its first change, and roughly its size in memory.
  [[nodiscard]] std::optional<Instant> changed_since() const;
  [[nodiscard]] std::size_t open_weight() const { return open_weight_; }

  // Sets the open batch aside for `commit`. The one before must have been committed.
  void freeze();

  // Makes the frozen batch durable. Every pack that it names must be in `packs` or an earlier
  // commit. After a failure it stays frozen, for another try.
  [[nodiscard]] Result<Log::Addition> commit(const SecuredPacks& packs);

  // The number of the last commit that went into the outbox; zero if none has, and it began empty.
  [[nodiscard]] std::uint64_t last_commit() const { return last_commit_; }

  // Says that the record `head` is stored, with the commits up to `commit`. That is written with
  // the next commit, or by `save_acknowledged`; after a crash it is found on the backends.
  void acknowledge(const Head& head, std::uint64_t commit);
  [[nodiscard]] Status save_acknowledged();

  // For a catalog that is never mutated: runs `change` in a transaction that readers see all at
  // once.
  [[nodiscard]] Status follow(const std::function<Status(sql::Connection&)>& change);

  // Likewise: takes over the contents of another database.
  [[nodiscard]] Status replace_with(const std::string& path);

  // A further connection, which sees committed changes only.
  [[nodiscard]] Result<sql::Connection> connect() const;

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

  struct Freezing {
    Instant since;
    Timestamp time;
    PackId last_pack = 0;
  };

  struct Acknowledged {
    Head head;
    std::uint64_t commit = 0;
  };

  Catalog(Disk& disk, std::string path, const RandomId& volume)
      : disk_(disk), path_(std::move(path)), volume_(volume) {}

  void note_changes(std::size_t weight);
  [[nodiscard]] Status read_id_marks();

  // Runs `work` in a transaction that also saves what is acknowledged. Needs `writer_mutex_`.
  [[nodiscard]] Status write(const std::function<Status()>& work);

  Disk& disk_;
  const std::string path_;
  const RandomId volume_;

  std::mutex writer_mutex_;  // Taken before the other.
  sql::Connection writer_;
  std::atomic<std::uint64_t> last_commit_ = 0;
  PackId last_pack_ = 0;  // The last that an outbox row covers.

  mutable std::mutex mutex_;
  sql::Connection reader_;
  Batch open_;
  Batch frozen_;  // The committing thread may read it without the mutex.
  std::optional<Instant> changed_since_;
  std::atomic<std::size_t> open_weight_ = 0;
  std::array<IdRange, 2> ids_;
  Freezing freezing_;
  std::optional<Acknowledged> acknowledged_;
};

}  // namespace strewfs
