#include "fs/keeper/expiry_clock.h"

#include <algorithm>

#include "base/checksum.h"
#include "base/wire.h"

namespace strewfs {
namespace {

using std::chrono::duration_cast;
using Seconds = std::chrono::seconds;
using Checked = std::tuple<std::uint32_t, std::string>;

// Rounding to seconds alone can make a gap of one.
constexpr std::uint64_t kShortestGap = 3;
constexpr std::size_t kMostGaps = 256;

}  // namespace

bool ExpiryClock::Gap::matters_for(Duration age) const {
  return std::cmp_greater(seconds, duration_cast<Seconds>(age).count() / 4);
}

ExpiryClock::ExpiryClock(Disk& disk, std::string path, Timestamp last_seen)
    : disk_(disk), path_(std::move(path)), seen_(last_seen.seconds) {
  if (const Result<Buffer> file = disk_.read_file(path_, 0, kMiB)) {
    const auto [checksum, body] = wire::decode<Checked>(file->bytes()).value_or(Checked{});
    const auto saved = wire::decode<std::tuple<std::int64_t, std::vector<Gap>>>(bytes_of(body));
    if (saved && checksum == crc32c(bytes_of(body))) std::tie(seen_, gaps_) = *saved;
  }
  advance();
}

void ExpiryClock::advance() {
  const std::int64_t now = Timestamp::now().seconds;
  const auto passed = duration_cast<Duration>(SteadyClock::now() - seen_at_);
  seen_at_ += passed;
  for (Gap& gap : gaps_) gap.mounted_ms += passed.count();

  const std::int64_t expected = std::exchange(seen_, now) + duration_cast<Seconds>(passed).count();
  const auto jump = static_cast<std::uint64_t>(std::abs(now - expected));
  if (jump < kShortestGap) return;
  if (now < expected) {
    // What is dated from now on may seem to be from before the earlier gaps.
    for (Gap& gap : gaps_) gap.ended = INT64_MIN;
    was_set_back_ = true;
  }
  gaps_.push_back({jump, now});
  if (gaps_.size() > kMostGaps) {
    gaps_[1].seconds = std::max(gaps_[0].seconds, gaps_[1].seconds);
    gaps_.erase(gaps_.begin());
  }
}

std::int64_t ExpiryClock::cutoff(Duration age) {
  if (age <= Duration{}) return INT64_MAX;
  const std::scoped_lock lock(mutex_);
  advance();
  const std::int64_t by_calendar = seen_ - std::chrono::ceil<Seconds>(age).count() - 1;
  // What is from before a gap that has been sat out is old whatever came later. Without that, a
  // machine that sleeps every night would never delete anything.
  std::int64_t sat_out = INT64_MIN;
  for (const Gap& gap : gaps_) {
    if (!gap.matters_for(age)) continue;
    if (std::cmp_less(gap.mounted_ms, age.count())) return std::min(sat_out, by_calendar);
    sat_out = gap.ended;
  }
  return by_calendar;
}

Duration ExpiryClock::delay_for(Duration age) {
  const std::scoped_lock lock(mutex_);
  advance();
  Duration delay{};
  for (const Gap& gap : gaps_) {
    if (gap.matters_for(age)) delay = std::max(delay, age - Duration(gap.mounted_ms));
  }
  return delay;
}

bool ExpiryClock::take_setback() {
  const std::scoped_lock lock(mutex_);
  advance();
  return std::exchange(was_set_back_, false);
}

Status ExpiryClock::save() {
  std::unique_lock lock(mutex_);
  advance();
  const std::string body = wire::encode(std::tie(seen_, gaps_));
  lock.unlock();
  return disk_.replace_file(path_, bytes_of(wire::encode(Checked{crc32c(bytes_of(body)), body})));
}

}  // namespace strewfs
