#include "fs/store/admission.h"

#include <algorithm>
#include "base/interruption.h"
#include "base/log.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kMostPacksInMemory = 5;
constexpr std::size_t kMostPacks = 16384;

// Backends that take longer than this to free a pack's memory are slow enough to be worth spooling
// for.
constexpr Duration kPatienceForMemory = 1s;

constexpr const char* kBackendsFull = "the backends are full. Free some space on them or add one.";
constexpr const char* kDiskFull = "the disk of state_dir is full. Free some space on it.";
constexpr const char* kSpoolFull =
    "the spool is full and the backends take nothing. Bring them back or raise spool_size.";

}  // namespace

const char* Admission::shortage(const Staging::Backlog& backlog, std::uint64_t bytes) {
  const std::uint64_t wanted = promised_ + bytes;
  // Backends that do not report their free space show that they are full only by refusing.
  if (backlog.lacks_space() || backlog.bytes + wanted > placer_.writable()) return kBackendsFull;
  if (backlog.unspooled_bytes + wanted > spool_.room()) return kDiskFull;
  if (backlog.bytes + wanted > spool_size_ || backlog.packs > kMostPacks) return kSpoolFull;
  return nullptr;
}

Failure Admission::refuse_for(const char* shortage) {
  const Instant now = SteadyClock::now();
  refused_ = now;
  if (now - last_complaint_.load() > 10s) {
    last_complaint_ = now;
    log::warning("refusing to write: {} Reading and deleting still work.", shortage);
  }
  return refuse(ENOSPC);
}

bool Admission::has_just_refused() const {
  return refused_.load() != Instant{} && SteadyClock::now() - refused_.load() < 10s;
}

bool Admission::plead_for_room(std::uint64_t bytes) {
  // Someone may have raised a quota, which only an upload can show.
  if (staging_.backlog().lacks_space() && staging_.retry_stalled(5s, SteadyClock::now() + 1s) &&
      has_room(bytes)) {
    return true;
  }
  return make_room_ && make_room_(bytes);
}

Result<Admission::Ticket> Admission::admit(std::uint64_t bytes) {
  Instant progress = SteadyClock::now();
  std::optional<std::uint64_t> uploads;
  bool measured = false;
  while (true) {
    std::unique_lock lock(mutex_);
    const Staging::Backlog backlog = staging_.backlog();
    const char* lacking = shortage(backlog, bytes);
    if (lacking == nullptr && backlog.packs_in_memory <= kMostPacksInMemory) {
      return Ticket(promised_, bytes);
    }
    lock.unlock();

    const Instant now = SteadyClock::now();
    if (uploads && backlog.uploads != *uploads) progress = now;
    uploads = backlog.uploads;
    const Instant moved = backlog.stalled ? progress : std::max(progress, backlog.moved);
    const bool timed_out = now - moved >= io_timeout_;
    if (lacking == nullptr) {
      const bool behind = backlog.stalled || backlog.packs > backlog.packs_in_memory;
      if (behind || now - progress >= kPatienceForMemory) {
        const Status evicted = staging_.evict();
        if (evicted) continue;
        if (timed_out) return Failure(evicted.error());
      }
    } else if (lacking == kBackendsFull && !std::exchange(measured, true)) {
      std::ignore = placer_.writable(true);  // Someone may have made room since the last look.
      continue;
    } else {
      // A pack that is being uploaded counts twice, so only an empty backlog gives the true answer.
      const bool hopeless = backlog.packs == 0 || (backlog.stalled && lacking != kSpoolFull);
      if (hopeless && !timed_out && lacking != kSpoolFull && plead_for_room(bytes)) continue;
      if (hopeless || timed_out) return refuse_for(lacking);
      if (backlog.packs == backlog.open_packs) staging_.seal();
    }
    staging_.await_upload(backlog.uploads, now + Interruption::kPollEvery);
    TRY(Interruption::check());
  }
}

Status Admission::check_room(std::uint64_t bytes) {
  // The disk may be that of a backend too, and then the volume's own history may be what fills it.
  if (spool_.room() == 0 && !plead_for_room(1)) return refuse_for(kDiskFull);
  if (free_bytes() > bytes) return {};
  std::ignore = placer_.writable(true);
  if (free_bytes() > bytes || plead_for_room(bytes + 1)) return {};
  return refuse_for(kBackendsFull);
}

Status Admission::check_record_room() {
  // The first pieces of a reserve are small, and the others are for deletions.
  constexpr int kSparePieces = 2;
  if (free_bytes() > 0) return {};
  const std::vector<Member*> members = fleet_.members();
  const bool has_reserve = std::ranges::all_of(
      members, [](const Member* member) { return member->health().reserve_spent < kSparePieces; });
  if (has_reserve && logged_while_full_ < placer_.headroom() / 4) return {};
  std::ignore = placer_.writable(true);
  return free_bytes() > 0 || plead_for_room(1) ? Status{} : refuse_for(kBackendsFull);
}

void Admission::note_commit(std::uint64_t bytes) {
  // A record takes at least a block of a disk, and changesets compress to about a quarter.
  logged_while_full_ = free_bytes() > 0 ? 0 : logged_while_full_ + (4 * kKiB) + (bytes / 4);
}

bool Admission::unblock() {
  std::ignore = placer_.writable(true);
  if (staging_.backlog().lacks_space() &&
      staging_.retry_stalled(1s, SteadyClock::now() + io_timeout_)) {
    return true;
  }
  return make_room_ && make_room_(0);
}

std::uint64_t Admission::free_bytes() {
  const Staging::Backlog backlog = staging_.backlog();
  return backlog.lacks_space() ? 0 : excess(placer_.writable(), promised_ + backlog.bytes);
}

}  // namespace strewfs
