#include "fs/mount/serving.h"

#include <mutex>

#include "base/log.h"
#include "fs/mount/signals.h"

namespace strewfs {
namespace {

// The kernel asks for an unreadable file page by page, which must not crowd all else out of the
// log.
void log_failure(const Error& error) {
  using namespace std::chrono_literals;
  constexpr int kMostInPeriod = 20;
  static std::mutex mutex;
  static Instant period_start;
  static int logged = 0;
  const std::scoped_lock lock(mutex);
  if (SteadyClock::now() - period_start > 10s) {
    period_start = SteadyClock::now();
    logged = 0;
  }
  if (logged == kMostInPeriod) return;
  log::error("{}", error.message);
  if (++logged == kMostInPeriod) log::error("further failed calls go unlogged for a few seconds");
}

}  // namespace

// A program that handles the signal may be finishing its work, so its call fails only if stuck.
bool should_give_up(fuse_req_t request, Instant began, const Volume* volume) {
  const auto waited = SteadyClock::now() - began;
  if (waited < Interruption::kPollEvery) return false;
  // The kernel does not interrupt direct I/O, so the caller's signals are looked at anyway.
  const std::optional<EndSignal> signal = pending_end_signal(fuse_req_ctx(request)->pid);
  const bool is_late = waited > std::chrono::seconds(2);
  if (!signal) return is_late && fuse_req_interrupted(request) != 0;
  if (signal != EndSignal::handled) return signal == EndSignal::fatal;
  return is_late && (volume == nullptr || volume->is_hindered());
}

void reply_failure(fuse_req_t request, const Error& error) {
  if (error.fault != Fault::posix) log_failure(error);
  fuse_reply_err(request, error.to_errno());
}

}  // namespace strewfs
