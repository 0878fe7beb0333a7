#include "fs/store/admission.h"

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
  if (backlog.bytes + wanted > placer_.writable()) return kBackendsFull;
  if (backlog.unspooled_bytes + wanted > spool_.room()) return kDiskFull;
  if (backlog.bytes + wanted > spool_size_ || backlog.packs > kMostPacks) return kSpoolFull;
  return nullptr;
}

Failure Admission::refuse_for(const char* shortage) {
  const Instant now = SteadyClock::now();
  if (now - last_complaint_.load() > 10s) {
    last_complaint_ = now;
    log::warning("refusing to write: {} Reading and deleting still work.", shortage);
  }
  return refuse(ENOSPC);
}

bool Admission::was_refused_lately() const {
  return found_full_.load() != Instant{} && SteadyClock::now() - found_full_.load() < 10s;
}

// A plea that has freed nothing is not repeated for every call.
bool Admission::plead_for_room() {
  found_full_ = SteadyClock::now();
  if (!make_room_ || SteadyClock::now() < next_plea_.load()) return false;
  const std::uint64_t before = placer_.writable();
  const bool gained = make_room_() && placer_.writable(true) > before;
  if (!gained) next_plea_ = SteadyClock::now() + 100ms;
  return gained;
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
      if (hopeless && !timed_out && lacking == kBackendsFull && plead_for_room()) continue;
      if (hopeless || timed_out) return refuse_for(lacking);
      if (backlog.packs == backlog.open_packs) staging_.seal();
    }
    staging_.await_upload(backlog.uploads, now + Interruption::kPollEvery);
    TRY(Interruption::check());
  }
}

Status Admission::check_room(std::uint64_t bytes) {
  if (spool_.room() == 0) return refuse_for(kDiskFull);
  if (free_bytes() > bytes) return {};
  std::ignore = placer_.writable(true);
  // Asking for more than there ever was is no reason to give up history.
  if (free_bytes() == 0) std::ignore = plead_for_room();
  return free_bytes() > bytes ? Status{} : refuse_for(kBackendsFull);
}

std::uint64_t Admission::free_bytes() { return excess(placer_.writable(), unsaved_bytes()); }

}  // namespace strewfs
