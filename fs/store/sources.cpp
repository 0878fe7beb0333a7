#include "fs/store/sources.h"

#include <algorithm>

namespace strewfs {
namespace {

using namespace std::chrono_literals;

// What the scheduler of a busy machine, or the queue of a busy disk, may add to any get.
constexpr Duration kRemoteSlack = 20ms;
constexpr Duration kLocalSlack = 250ms;

// For a backend of which nothing is known.
constexpr double kFirstPatience = 1;
constexpr double kFirstSecondsPerByte = 1 / 5e6;

// A backend that was slow is avoided, and so not measured again; after this it gets a new chance.
constexpr Duration kRateStandsFor = 20s;

double patience_with(const Speed& speed, Duration slack) {
  if (speed.samples == 0) return kFirstPatience;
  const double usual = (2 * speed.median_delay()) + seconds_in(slack);
  return speed.samples < Speed::kQuantiles ? usual : std::max(usual, 1.5 * speed.high_delay());
}

Instant::duration from_seconds(double seconds) {
  return std::chrono::duration_cast<Instant::duration>(std::chrono::duration<double>(seconds));
}

}  // namespace

Sources::Sources(Fleet& fleet, const Pack& pack, Duration least_patience) {
  std::vector<Speed> speeds;
  std::vector<double> rates;
  for (const Fragment& fragment : pack.fragments) {
    const Member* member = members_.emplace_back(fleet.find(fragment.backend));
    speeds.push_back(member != nullptr ? member->speedometer()->speed() : Speed{});
    if (speeds.back().seconds_per_byte) rates.push_back(*speeds.back().seconds_per_byte);
  }
  std::ranges::sort(rates);

  const Instant now = SteadyClock::now();
  sources_.resize(members_.size());
  patience_.resize(members_.size());
  for (std::size_t column = 0; column < members_.size(); ++column) {
    if (members_[column] == nullptr) continue;
    const MemberSetup& setup = members_[column]->setup();
    const Speed& speed = speeds[column];
    const bool remote = setup.backend->is_remote();
    patience_[column] = std::max(patience_with(speed, remote ? kRemoteSlack : kLocalSlack),
                                 seconds_in(least_patience));
    double typical = remote ? kFirstSecondsPerByte : 0;
    if (!rates.empty()) typical = rates[(rates.size() - 1) / 2];
    double rate = speed.seconds_per_byte.value_or(typical);
    if (now - speed.rate_measured > kRateStandsFor) rate = std::min(rate, typical);

    ReadSource& source = sources_[column];
    source = {.seconds_per_byte = rate, .backlog = speed.backlog, .egress_cost = setup.egress_cost};
    // A longer wait would be cut short by a hedge.
    const double longest = patience_[column] + speed.median_delay();
    std::ranges::transform(speed.delays, source.delays.begin(),
                           [&](double delay) { return std::min(delay, longest); });
  }
}

ColumnSet Sources::suspect() const {
  ColumnSet columns;
  for (std::size_t column = 0; column < members_.size(); ++column) {
    Member* member = members_[column];
    columns[column] = member == nullptr || !member->online() ||
                      seconds_in(member->silence()) >= patience_[column];
  }
  return columns;
}

ReadPlan Sources::plan(const RangeCells& cells, int k, ColumnSet avoided) {
  for (int column = 0; column < std::ssize(sources_); ++column) {
    sources_[column].usable = !avoided[column];
    sources_[column].direct_bytes = cells.direct_bytes(column);
  }
  return plan_read(sources_, k, cells.column_bytes());
}

Instant Sources::overdue_at(int column, const Speedometer::Timing& get) const {
  const Member& member = *members_[column];
  // Gets that were asked for later share the line too.
  const std::uint64_t load = std::max(get.load(), member.speedometer()->speed().backlog);
  const double transfer = static_cast<double>(load) * sources_[column].seconds_per_byte;
  const Instant slow = get.asked() + from_seconds(2 * transfer);
  const Instant silent = std::max(get.asked(), member.last_progress());
  return std::min(slow, silent) + from_seconds(patience_[column]);
}

std::uint64_t Sources::bytes_in_flight() const {
  // Several delays' worth, so that the lines stay busy while a hedge is awaited.
  constexpr double kDelays = 10;
  constexpr double kMostBytes = kGiB;
  double bytes = 0;
  for (const ReadSource& source : sources_) {
    const double delay = source.delays[ReadSource::kQuantiles / 2];
    if (source.seconds_per_byte > 0) bytes += kDelays * delay / source.seconds_per_byte;
  }
  return static_cast<std::uint64_t>(std::min(bytes, kMostBytes));
}

}  // namespace strewfs
