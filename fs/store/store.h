#pragma once

#include <memory>
#include <string>

#include "fs/store/committer.h"
#include "fs/store/uploader.h"

namespace strewfs {

struct StoreOptions {
  Policy policy;
  bool compress = true;
  std::uint64_t spool_size = 4 * kGiB;
  std::uint64_t pack_size = 16 * kMiB;
  ReadOptions reads;
};

// The data path, wired together:
//
//   Admission -> Contents -> Staging (-> Spool) -> Uploader -> backends
//                   ^-- PackReader <- Staging, or SharedReads <- DiskCache or Fetcher
//
// with the Committer tying it to the catalog. Destroying it abandons what is not synced, as a crash
// would. Safe to call from many threads.
class Store {
 public:
  // The spool is kept in `folder`. What it is given must outlive it. Uploads of what an earlier
  // mount spooled begin at once. Without a `log` it only reads, and has no committer.
  [[nodiscard]] static Result<std::unique_ptr<Store>> open(Disk& disk, const std::string& folder,
                                                           Catalog& catalog, Fleet& fleet,
                                                           const Key& volume_key,
                                                           const StoreOptions& options, Log* log);

  [[nodiscard]] Contents& contents() { return contents_; }
  [[nodiscard]] Admission& admission() { return admission_; }
  [[nodiscard]] Committer& committer() { return committer_.value(); }
  [[nodiscard]] Placer& placer() { return placer_; }
  [[nodiscard]] PackReader& reader() { return reader_; }
  [[nodiscard]] UploadJournal& journal() { return journal_; }
  [[nodiscard]] Spool& spool() { return *spool_; }
  [[nodiscard]] Staging& staging() { return staging_; }
  [[nodiscard]] Staging::Backlog backlog() const { return staging_.backlog(); }

  // Those found damaged on their way out since the store was opened.
  [[nodiscard]] std::uint64_t damaged_packs() const {
    return uploader_ ? uploader_->damaged_packs() : 0;
  }

  // Fails if there are more of them than `known`.
  [[nodiscard]] Status check_intact(std::uint64_t known = 0) const;

 private:
  Store(Disk& disk, const std::string& folder, std::unique_ptr<Spool> spool,
        const std::vector<SpooledPack>& spooled, const Usage& usage, Catalog& catalog, Fleet& fleet,
        const Key& volume_key, const StoreOptions& options, Log* log);

  std::unique_ptr<Spool> spool_;
  UploadJournal journal_;
  Placer placer_;
  Staging staging_;
  Admission admission_;
  PackReader reader_;
  Contents contents_;
  std::optional<Committer> committer_;
  std::optional<Uploader> uploader_;
};

}  // namespace strewfs
