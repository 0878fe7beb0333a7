#pragma once

#include <condition_variable>
#include <mutex>
#include <optional>
#include <thread>

#include "catalog/catalog.h"
#include "fs/store/contents.h"
#include "fs/store/staging.h"
#include "fs/store/upload_journal.h"

namespace strewfs {

enum class Durability : std::uint8_t {
  local,     // Survives a crash or a power cut.
  backends,  // Survives the loss of this machine too.
};

// The thread that commits the catalog: when asked, when the open batch is large, and within seconds
// of any change. Callers that ask at the same time share one commit. When space is short, it also
// drops the packs that wait for upload and that no file uses any more.
// Safe to call from many threads.
class Committer {
 public:
  struct Needs {
    Catalog& catalog;
    Contents& contents;
    Staging& staging;
    Spool& spool;
    Admission& admission;
    PackReader& reader;
    UploadJournal& journal;
    Log& log;
  };

  Committer(const Needs& needs, Duration io_timeout);

  // Returns once every change made before the call is durable. Fails after `patience` without
  // progress; the changes then stay queued.
  [[nodiscard]] Status sync(Durability durability, Duration patience);

  // Waits while the open batch is too large. Call it before a change, with no lock held.
  [[nodiscard]] Status await_room();

  // Says that there may be something to commit.
  void wake();

 private:
  // A frozen batch, until it is committed.
  struct Cut {
    std::uint64_t request = 0;  // The last one that it answers.
    PackId through = 0;         // The last pack that it may name.
    std::uint64_t commit = 0;   // Its number, once it is committed.
    std::vector<PackId> stuck;  // Sealed before it, and held up while space is short.
  };

  void run(const std::stop_token& stop);
  [[nodiscard]] Status await_uploads(std::unique_lock<std::mutex>& lock, Instant began,
                                     Duration patience);
  [[nodiscard]] Status step();
  [[nodiscard]] Status freeze_if_due();
  [[nodiscard]] Result<SecuredPacks> secure(PackId through);
  [[nodiscard]] Status commit(const SecuredPacks& packs);
  [[nodiscard]] std::vector<PackId> stuck_packs() const;
  [[nodiscard]] Status find_unused(const std::vector<PackId>& stuck);
  void drop_unused();

  Catalog& catalog_;
  Contents& contents_;
  Staging& staging_;
  Spool& spool_;
  Admission& admission_;
  PackReader& reader_;
  UploadJournal& journal_;
  Log& log_;
  const Duration io_timeout_;
  // Only the thread touches these.
  std::optional<Cut> frozen_;
  std::map<PackId, std::uint64_t> unused_;  // Stuck packs, and a commit since which none is used.

  std::mutex mutex_;
  std::condition_variable_any wanted_;
  std::condition_variable stepped_;
  bool woken_ = false;
  std::uint64_t requests_ = 0;
  std::uint64_t sealing_request_ = 0;  // The last one that wants the backends.
  Cut committed_;
  std::uint64_t failures_ = 0;
  std::optional<Error> failure_;  // Of the last step.

  std::jthread thread_;
};

}  // namespace strewfs
