#include "fs/store/upload_journal.h"

#include <algorithm>

#include "base/wire.h"

namespace strewfs {
namespace {

constexpr std::size_t kEntries = 16384;
constexpr std::size_t kEntrySize = 80;
// Commits follow their uploads within seconds, so `finish` need not look further back.
constexpr std::size_t kMostUnderWay = 4096;

}  // namespace

UploadJournal::UploadJournal(Disk& disk, std::string path) : disk_(disk), path_(std::move(path)) {
  const Result<Buffer> stored = disk_.read_file(path_, 0, kEntries * kEntrySize);
  ring_.resize(stored ? stored->size() / kEntrySize : 0);
  for (std::size_t slot = 0; slot < ring_.size(); ++slot) {
    Entry entry;
    wire::Reader reader(stored->bytes().subspan(slot * kEntrySize, kEntrySize));
    reader.get(entry);
    if (!reader.ok() || entry.number % kEntries != slot) continue;
    ring_[slot] = entry;
    last_ = std::max(last_, entry.number);
  }
}

// A failure, as on a full disk, loses only this entry, and only for later mounts.
void UploadJournal::save(const Entry& entry) {
  if (!file_) file_ = disk_.open(path_, Disk::Mode::write).value_or(nullptr);
  std::string bytes = wire::encode(entry);
  require(bytes.size() <= kEntrySize, "an entry that fits its slot");
  bytes.resize(kEntrySize);
  if (file_) std::ignore = file_->write(entry.number % kEntries * kEntrySize, bytes_of(bytes));
}

void UploadJournal::begin(const Pack& pack, std::size_t column) {
  const std::scoped_lock lock(mutex_);
  const std::size_t slot = ++last_ % kEntries;
  ring_.resize(std::max(ring_.size(), slot + 1));
  ring_[slot] = {last_, pack.id, pack.fragments[column]};
  save(ring_[slot]);
}

void UploadJournal::finish(const Pack& pack) {
  const std::scoped_lock lock(mutex_);
  std::size_t left = pack.fragments.size();
  for (std::uint64_t number = last_; left > 0 && number > excess(last_, kMostUnderWay); --number) {
    if (number % kEntries >= ring_.size()) continue;
    Entry& entry = ring_[number % kEntries];
    if (entry.pack != pack.id || std::ranges::count(pack.fragments, entry.fragment) == 0) continue;
    --left;
    if (!std::exchange(entry.is_finished, true)) save(entry);
  }
}

std::set<std::string> UploadJournal::unfinished_on(BackendId backend) const {
  std::set<std::string> objects;
  const std::scoped_lock lock(mutex_);
  for (const Entry& entry : ring_) {
    if (entry.fragment.backend == backend && !entry.is_finished)
      objects.insert(Pack{.id = entry.pack, .fragments = {entry.fragment}}.object(0));
  }
  return objects;
}

std::set<PackId> UploadJournal::recent_folders(BackendId backend, std::size_t limit) const {
  std::set<PackId> folders;
  const std::scoped_lock lock(mutex_);
  for (std::uint64_t number = last_; folders.size() < limit && number > excess(last_, kEntries);
       --number) {
    if (number % kEntries >= ring_.size()) continue;
    const Entry& entry = ring_[number % kEntries];
    if (entry.fragment.backend == backend) folders.insert(entry.pack / Pack::kInFolder);
  }
  return folders;
}

}  // namespace strewfs
