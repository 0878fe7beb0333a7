#include "fs/store/disk_cache.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <filesystem>

#include "base/descriptor.h"
#include "base/disk.h"
#include "base/text.h"
#include "base/units.h"

namespace strewfs {
namespace {

constexpr std::uint64_t kSlot = DiskCache::kBlock + Cipher::kTagSize;
constexpr std::uint64_t kMostOfferedBytes = 32 * kMiB;

// What a file counts at least, which bounds their number.
constexpr std::uint64_t kSmallestEntry = 64 * kKiB;

// A fragment's id is never used for other bytes, so a position is never sealed with two contents.
std::string name_of(const Pack& pack) {
  return fmt::format("{:x}-{}", pack.id, to_hex(pack.fragments.front().id));
}

bool is_name_of_a_pack(std::string_view name) {
  RandomId id{};
  return name.contains('-') && from_hex(name.substr(name.find('-') + 1), id);
}

std::uint64_t block_size(const Pack& pack, std::uint64_t block) {
  return std::min(DiskCache::kBlock, pack.size - (block * DiskCache::kBlock));
}

std::uint64_t charge_for(const struct stat& file) {
  return std::max(static_cast<std::uint64_t>(file.st_blocks) * 512, kSmallestEntry);
}

// How much of the disk is free beyond what is left to the spool, the catalog and others.
std::uint64_t spare_bytes(const std::string& folder) {
  const Result<DiskSpace> disk = real_disk().space(folder);
  if (!disk) return 0;
  if (!disk->is_known()) return UINT64_MAX;  // Only cache_size limits the cache there.
  return excess(disk->free, std::min<std::uint64_t>(disk->total / 4, 5 * kGiB));
}

}  // namespace

DiskCache::DiskCache(std::string folder, std::uint64_t capacity, Key volume_key)
    : folder_(std::move(folder)),
      capacity_(capacity),
      volume_key_(std::move(volume_key)),
      writer_({.threads = 1}) {
  if (capacity_ == 0) return;
  std::ignore = writer_.submit([this] {
    const std::scoped_lock writing(writing_);
    scan();
    std::ignore = make_room(0);  // The capacity may have been lowered.
  });
}

// What an earlier mount left, in the order in which it was written.
void DiskCache::scan() {
  if (const std::scoped_lock lock(mutex_); scanned_) return;
  std::vector<std::pair<std::time_t, Entry>> found;
  std::error_code unreadable;
  for (std::filesystem::directory_iterator file(folder_, unreadable), end;
       !unreadable && !closing_ && file != end; file.increment(unreadable)) {
    if (!is_name_of_a_pack(file->path().filename().native())) continue;
    struct stat facts{};
    if (lstat(file->path().c_str(), &facts) != 0 || !S_ISREG(facts.st_mode)) continue;
    found.push_back({facts.st_mtime, {file->path().filename(), charge_for(facts)}});
  }
  std::ranges::sort(found, {}, &std::pair<std::time_t, Entry>::first);
  for (const auto& [written, entry] : found) set_size(entry.name, entry.bytes);
  const std::scoped_lock lock(mutex_);
  scanned_ = true;
}

bool DiskCache::may_hold(const std::string& name) {
  const std::scoped_lock lock(mutex_);
  const auto known = by_name_.find(name);
  if (known == by_name_.end()) return !scanned_;
  known->second->use = ++uses_;
  entries_.splice(entries_.end(), entries_, known->second);
  return true;
}

bool DiskCache::read(const Pack& pack, std::uint64_t offset, MutableBytes out) {
  if (capacity_ == 0 || pack.fragments.empty() || offset + out.size() > pack.size) return false;
  const std::string name = name_of(pack);
  if (!may_hold(name)) return false;
  const Descriptor file(open((folder_ + "/" + name).c_str(), O_RDONLY | O_CLOEXEC | O_NOFOLLOW));
  if (!file) return false;

  Cipher cipher(volume_key_.derive("cache", bytes_of(name)));
  std::array<std::byte, kSlot> slot;
  for (std::uint64_t at = offset; at < offset + out.size();) {
    const std::uint64_t block = at / kBlock;
    const MutableBytes sealed = std::span(slot).first(block_size(pack, block) + Cipher::kTagSize);
    const MutableBytes plain = sealed.first(sealed.size() - Cipher::kTagSize);
    if (pread(file.get(), sealed.data(), sealed.size(), static_cast<off_t>(block * kSlot)) !=
            std::ssize(sealed) ||
        !cipher.open(block, {}, sealed, plain)) {
      return false;
    }
    const std::uint64_t size = std::min(plain.size() - (at % kBlock), offset + out.size() - at);
    std::copy_n(&plain[at % kBlock], size, &out[at - offset]);
    at += size;
  }
  hit_bytes_ += out.size();
  return true;
}

Status DiskCache::store(const Pack& pack, std::uint64_t offset, Bytes bytes) {
  const std::uint64_t to = offset + bytes.size();
  const std::uint64_t first = divide_up(offset, kBlock);
  const std::uint64_t end = to == pack.size ? divide_up(to, kBlock) : to / kBlock;
  if (first >= end) return {};
  const std::string name = name_of(pack);
  Cipher cipher(volume_key_.derive("cache", bytes_of(name)));
  Buffer sealed(((end - first - 1) * kSlot) + block_size(pack, end - 1) + Cipher::kTagSize);
  for (std::uint64_t block = first; block < end; ++block) {
    const Bytes plain = bytes.subspan((block * kBlock) - offset, block_size(pack, block));
    cipher.seal(block, {}, plain,
                sealed.bytes().subspan((block - first) * kSlot, plain.size() + Cipher::kTagSize));
  }

  const std::scoped_lock writing(writing_);
  scan();
  if (mkdir(folder_.c_str(), S_IRWXU) == 0) {
    const std::scoped_lock lock(mutex_);
    entries_.clear();
    by_name_.clear();
    bytes_ = 0;
  }
  std::ignore = may_hold(name);  // So that it is the last to make room.
  TRY(make_room(sealed.size() + kSmallestEntry));
  const std::string path = folder_ + "/" + name;
  Descriptor file(
      open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC | O_NOFOLLOW, S_IRUSR | S_IWUSR));
  if (!file) return system_failure(errno, "cannot write " + quote(path));
  const ssize_t written =
      pwrite(file.get(), sealed.data(), sealed.size(), static_cast<off_t>(first * kSlot));
  const int code = written < 0 ? errno : ENOSPC;
  if (struct stat facts{}; fstat(file.get(), &facts) == 0) set_size(name, charge_for(facts));
  if (!std::cmp_equal(written, sealed.size()))
    return system_failure(code, "cannot write " + quote(path));
  // Blocks that a failed close has lost do not authenticate, so they read as misses.
  if (file.close()) return {};
  const int lost = errno;
  return system_failure(lost, "cannot finish writing " + quote(path));
}

void DiskCache::offer(const Pack& pack, std::uint64_t offset, std::shared_ptr<const Buffer> bytes) {
  if (capacity_ == 0) return;
  const std::uint64_t size = bytes->size();
  const bool queued = (offered_bytes_ += size) <= kMostOfferedBytes &&
                      writer_.submit([this, pack, offset, kept = std::move(bytes)] {
                        // What is not kept is fetched again.
                        std::ignore = store(pack, offset, kept->bytes());
                        offered_bytes_ -= kept->size();
                      });
  if (!queued) offered_bytes_ -= size;
}

Status DiskCache::make_room(std::uint64_t bytes) {
  if (bytes > capacity_) {
    return fail(Fault::no_space, "a cache of {} is too small. Raise cache_size and mount again.",
                format_size(capacity_));
  }
  while (true) {
    const bool disk_has_room = spare_bytes(folder_) > bytes;
    std::unique_lock lock(mutex_);
    if (disk_has_room && bytes_ + bytes <= capacity_) return {};
    if (entries_.empty()) {
      return fail(Fault::no_space, "the disk of {} has no room to spare. Free some space on it.",
                  quote(folder_));
    }
    const std::string name = entries_.front().name;
    lock.unlock();
    const std::string path = folder_ + "/" + name;
    if (unlink(path.c_str()) != 0 && errno != ENOENT) {
      return system_failure(errno, "cannot remove " + quote(path));
    }
    forget(name);
  }
}

void DiskCache::set_size(const std::string& name, std::uint64_t bytes) {
  const std::scoped_lock lock(mutex_);
  const auto [known, added] = by_name_.try_emplace(name);
  if (added) known->second = entries_.insert(entries_.end(), {name, 0, scanned_ ? ++uses_ : 0});
  bytes_ += bytes - std::exchange(known->second->bytes, bytes);
}

void DiskCache::forget(const std::string& name) {
  const std::scoped_lock lock(mutex_);
  const auto entry = by_name_.extract(name).mapped();
  bytes_ -= entry->bytes;
  evicted_use_ = entry->use;
  entries_.erase(entry);
}

DiskCache::Counts DiskCache::counts() const {
  const std::scoped_lock lock(mutex_);
  return {capacity_, bytes_, hit_bytes_, uses_, evicted_use_};
}

}  // namespace strewfs
