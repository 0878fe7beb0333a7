#pragma once

#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <vector>

#include "base/disk.h"
#include "catalog/rows.h"

namespace strewfs {

// The latest fragments that this machine has begun to upload, and whether each reached its catalog.
//
// A fragment that the catalog does not name may be a failed upload, or real data that the catalog
// has lost track of after a restore. Its name cannot tell, since a copy of the volume uses the same
// epoch numbers. Only this journal can. It is a ring in a file that is never synced: an entry that
// is lost only has its fragment kept for longer. Safe to call from many threads.
class UploadJournal {
 public:
  UploadJournal(Disk& disk, std::string path);

  // Call it before the fragment's put.
  void begin(const Pack& pack, std::size_t column);

  // Says that the local catalog has committed these fragments of the pack.
  void finish(const Pack& pack);

  // The objects that were begun on a backend and not finished: failed, or still under way.
  [[nodiscard]] std::set<std::string> unfinished_on(BackendId backend) const;

  // The data folders on a backend that were last written to; at most `limit`.
  [[nodiscard]] std::set<PackId> recent_folders(BackendId backend, std::size_t limit) const;

 private:
  struct Entry {
    std::uint64_t number = 0;  // From 1. It also gives the entry's place in the ring.
    PackId pack = 0;
    Fragment fragment;
    bool is_finished = false;

    static auto fields(auto& self) {
      return std::tie(self.number, self.pack, self.fragment, self.is_finished);
    }
  };

  void save(const Entry& entry);

  Disk& disk_;
  const std::string path_;
  mutable std::mutex mutex_;
  std::unique_ptr<File> file_;
  std::vector<Entry> ring_;
  std::uint64_t last_ = 0;
};

}  // namespace strewfs
