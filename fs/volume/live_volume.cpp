#include "fs/volume/live_volume.h"

#include "base/interruption.h"
#include "base/log.h"
#include "base/pause.h"

namespace strewfs {

using namespace std::chrono_literals;

LiveVolume::LiveVolume(std::unique_ptr<Volume> volume)
    : continuity_(volume->replication().continuity),
      is_clustered_(volume->replication().node != nullptr),
      io_timeout_(volume->options().io_timeout),
      volume_(std::move(volume)) {
  if (is_clustered_) thread_ = std::jthread([this](const std::stop_token& stop) { run(stop); });
}

Result<std::shared_ptr<Volume>> LiveVolume::get(Duration patience) {
  std::unique_lock lock(mutex_);
  while (!volume_ || volume_->has_lapsed()) {
    if (!lapsed_) lapsed_ = SteadyClock::now();
    if (SteadyClock::now() - *lapsed_ >= patience) {
      return fail(Fault::unreachable, "this machine has lost its lease, and is yet to rejoin{}{}",
                  trouble_.empty() ? "" : ": ", trouble_);
    }
    rejoined_.wait_for(lock, Interruption::kPollEvery);
    lock.unlock();
    TRY(Interruption::check());
    lock.lock();
  }
  return volume_;
}

void LiveVolume::run(const std::stop_token& stop) {
  const Interruption interruption([&] { return stop.stop_requested(); });
  // Only this thread changes `volume_`.
  while (volume_->replication().log()->await_fence(stop) && volume_->has_lapsed()) {
    std::unique_lock lock(mutex_);
    if (!lapsed_) lapsed_ = SteadyClock::now();
    std::shared_ptr<Volume> lapsed = std::move(volume_);
    lock.unlock();
    if (!rejoin(std::move(lapsed), stop)) return;
  }
}

bool LiveVolume::rejoin(std::shared_ptr<Volume> lapsed, const std::stop_token& stop) {
  lapsed->stop_upkeep();
  // Whatever still uses it fails soon, now that its session has ended. Counting orders nothing, but
  // dropping a copy does.
  while (std::shared_ptr(lapsed).use_count() > 2) std::this_thread::sleep_for(10ms);
  const VolumeOptions options = lapsed->withdraw();
  lapsed.reset();

  for (Duration delay{}; pause(delay, stop); delay = std::clamp<Duration>(2 * delay, 250ms, 5s)) {
    Result<std::unique_ptr<Volume>> opened = Volume::open(options);
    const std::string trouble = opened ? "" : opened.error().describe();
    const std::scoped_lock lock(mutex_);
    if (std::exchange(trouble_, trouble) != trouble && !opened && !stop.stop_requested()) {
      log::error("cannot rejoin the cluster yet: {}", trouble);
    }
    if (!opened) continue;
    log::info("this machine has rejoined its cluster");
    volume_ = std::move(*opened);
    lapsed_.reset();
    rejoined_.notify_all();
    return true;
  }
  return false;
}

Status LiveVolume::close() {
  thread_ = {};
  if (volume_) TRY(volume_->close());
  return continuity_->handles.take_loss(Handles::kCommands);
}

}  // namespace strewfs
