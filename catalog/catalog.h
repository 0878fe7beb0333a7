#pragma once

#include <array>
#include <atomic>
#include <cerrno>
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
  struct Nothing {
    void operator()(const auto& /*result*/) const {}
  };

 public:
  // Creates an empty catalog if `path` is missing. See open_database for failures.
  [[nodiscard]] static Result<std::unique_ptr<Catalog>> open(Disk& disk, const std::string& path,
                                                             const RandomId& volume);

  Catalog(const Catalog&) = delete;
  Catalog& operator=(const Catalog&) = delete;
  ~Catalog();

  // Has the destructor run certify_database. All other connections must be closed by then.
  void certify_at_end() { certifies_ = true; }

  // Returns `look(View)`. Nothing changes meanwhile, so keep it short.
  template <typename Look>
  auto read(const Look& look) {
    const std::scoped_lock lock(mutex_);
    return look(View(open_, frozen_, reader_));
  }

  // The one gate for changes. Returns `change(Transaction&)`, a Result; all of it takes effect at
  // once, or on failure none. On success `then(result)` runs before anything else can change.
  //
  // In a cluster it gives EREMOTE unless all that `change` has looked at is this machine's.
  template <typename Change, typename Then = Nothing>
  auto mutate(const Change& change, const Then& then = {})
      -> std::invoke_result_t<Change, Transaction&> {
    const std::scoped_lock lock(mutex_);
    Transaction transaction(open_, frozen_, reader_, custody_ != nullptr ? &touched() : nullptr);
    if (custody_ != nullptr) touched().clear();
    auto result = change(transaction);
    if (custody_ != nullptr && !admit(result && transaction.has_changes())) return refuse(EREMOTE);
    if (!result) return result;
    note_changes(transaction.keep());
    then(result);
    return result;
  }

  // Returns `operation()`, which is run again with the leases that it lacks for as long as it fails
  // with the EREMOTE of `mutate`. It may wait, so call it with no lock held.
  template <typename Operation>
  auto with_leases(const Operation& operation) -> decltype(operation()) {
    for (Attempts attempts;;) {
      auto result = operation();
      if (result || result.error().fault != Fault::posix || result.error().code != EREMOTE) {
        return result;
      }
      TRY(take_leases(attempts));
    }
  }

  // `mutate` with its leases.
  template <typename... Steps>
  auto change(const Steps&... steps) {
    return with_leases([&] { return mutate(steps...); });
  }

  // `mutate` for the rest of a change that has passed the gate, before its batch is frozen.
  [[nodiscard]] Status complete(const std::function<Status(Transaction&)>& rest);

  // Makes it one of a cluster's catalogs, with the ids of `session`. Call it before any change.
  void share(Custody& custody, std::uint64_t session);

  // Null unless it is shared.
  [[nodiscard]] Custody* custody() const { return custody_; }

  // An id above this machine's earlier ones, and never used before. Not inside `read` or `mutate`.
  [[nodiscard]] std::uint64_t new_id(IdSeries series);

  // Leaves a gap in every series, for ids that a lost writer may have shown to read-only mounts.
  void skip_ids();

  // What `new_id` would give.
  [[nodiscard]] std::uint64_t next_id(IdSeries series) const;

  // Above every id that `new_id` may still give.
  [[nodiscard]] std::uint64_t id_limit() const { return id_limit_; }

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

  // The packs in the spool that no committed file uses.
  [[nodiscard]] Result<std::vector<PackId>> unused_spooled_packs();

  // Gives up a spooled pack that has had no use since `commit`. The commits that may name it become
  // one, so that no record shows a file with bytes in it. Fault::no_space if they are too large.
  [[nodiscard]] Status drop_spooled(PackId pack, std::uint64_t commit);

  // Whether a stored record is known to have the pack's committed row, and to show it as unused if
  // it is. A cluster's catalog never knows that.
  [[nodiscard]] Result<bool> is_recorded(PackId pack);

  // Says that the record `head` is stored, with the commits up to `commit`. That is written with
  // the next commit, or by `save_acknowledged`; after a crash it is found on the backends.
  void acknowledge(const Head& head, std::uint64_t commit);
  [[nodiscard]] Status save_acknowledged();

  // Runs `change` in a transaction that readers see all at once. It must leave alone the rows that
  // this machine is changing.
  [[nodiscard]] Status absorb(const std::function<Status(sql::Connection&)>& change);

  // The same for a catalog that is never mutated, whose ids follow too.
  [[nodiscard]] Status follow(const std::function<Status(sql::Connection&)>& change);

  // Likewise: takes over the contents of another database.
  [[nodiscard]] Status replace_with(const std::string& path);

  // A further connection, which sees committed changes only. It must only read: in SQLite 3.40, two
  // that write or checkpoint can race and lose a commit.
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

  struct Attempts {
    int count = 0;
    std::vector<Subject> needed;
    Custody::Hold hold;
  };

  Catalog(Disk& disk, std::string path, const RandomId& volume)
      : disk_(disk), path_(std::move(path)), volume_(volume) {}

  // What this thread's last `mutate` has looked at.
  static std::vector<Subject>& touched();
  [[nodiscard]] bool admit(bool has_changes);
  [[nodiscard]] Status take_leases(Attempts& attempts);
  void note_changes(std::size_t weight);
  [[nodiscard]] Status read_id_marks();

  // Runs `work` in a transaction that also saves what is acknowledged. Needs `writer_mutex_`.
  [[nodiscard]] Status write(const std::function<Status()>& work);

  Disk& disk_;
  const std::string path_;
  const RandomId volume_;
  Custody* custody_ = nullptr;
  std::uint64_t id_limit_ = UINT64_MAX;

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
  bool certifies_ = false;
};

}  // namespace strewfs
