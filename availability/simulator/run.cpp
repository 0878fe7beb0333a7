#include "availability/simulator/run.h"

#include <algorithm>
#include <limits>
#include <map>

#include "availability/simulator/manager.h"

namespace strewfs::simulator {
namespace {

constexpr double kNever = std::numeric_limits<double>::infinity();
constexpr double kNoticedAfterSeconds = 60;
constexpr std::size_t kMovesAtOnce = 4;  // For each manager.

class Run {
 public:
  Run(const Scenario& scenario, const Variant& variant, std::uint64_t seed)
      : scenario_(scenario),
        variant_(variant),
        world_(scenario, seed),
        dice_(~seed),
        files_(scenario, world_),
        manager_(scenario, variant, world_),
        tracks_(scenario.files),
        links_free_(scenario.topology.nodes.size()),
        period_seconds_(scenario.years * kSecondsInYear / kPeriods) {
    if (scenario.catalogs) {
      for (std::size_t machine = links_free_.size(); machine < world_.machines(); ++machine)
        catalogs_.push_back({machine});
    } else {
      for (const std::size_t node : manager_.planner().catalog()) catalogs_.push_back({node});
    }
    if (const auto plan = manager_.planner().plan({})) usual_code_ = plan->layout.code;
    for (std::size_t file = 0; file < files_.size(); ++file) store_anew(file);
    recount_all();
    if (variant.checked) next_look_ = variant.check_seconds.value_or(kNever);
  }

  std::array<Period, kPeriods> play() {
    double next_lesson = variant_.checked && variant_.learn_over_seconds ? kSecondsInYear : kNever;
    while (period_ < kPeriods) {
      const double period_ends = period_seconds_ * static_cast<double>(period_ + 1);
      const double arrival = moves_.empty() ? kNever : moves_.begin()->first;
      advance(std::min(
          {period_ends, world_.next_time(), arrival, next_look_, next_lesson, next_catch_up_}));
      if (now_ == period_ends) {
        periods_[period_++].believed_losses_per_year = manager_.believed_losses_per_year();
      } else if (now_ == world_.next_time()) {
        world_.step();
        recount_all();
        if (variant_.checked && !variant_.check_seconds) look_by(now_ + kNoticedAfterSeconds);
      } else if (now_ == next_catch_up_) {
        recount_all();
      } else if (now_ == arrival) {
        finish(moves_.extract(moves_.begin()).mapped());
        begin_moves();
      } else {
        if (now_ == next_lesson) {
          learn();
          next_lesson += kSecondsInYear;
        }
        look();
      }
    }
    return periods_;
  }

 private:
  struct CatalogCopy {
    std::size_t machine = 0;
    double current_from = 0;  // Never while it is down.
  };

  struct Track {
    int moves = 0;         // Under way.
    bool wanting = false;  // It may need a move other than a repair.
    std::optional<double> surplus_since;
  };

  struct Transfer {
    std::size_t file = 0;
    std::uint64_t version = 0;
    Layout to;
    std::vector<std::size_t> replaced;
    std::vector<StoredFragment> sources;
  };

  void advance(double until) {
    const double share = (until - now_) / period_seconds_ / static_cast<double>(files_.size());
    now_ = until;
    periods_[period_].unavailability += share * files_.sums().unavailable;
    periods_[period_].data_unavailability += share * files_.sums().without_data;
    periods_[period_].overhead += share * files_.sums().overhead;
  }

  void look_by(double time) { next_look_ = std::min(next_look_, time); }

  void recount_all() {
    current_catalogs_ = 0;
    next_catch_up_ = kNever;
    for (std::size_t index = 0; index < catalogs_.size(); ++index) {
      CatalogCopy& copy = catalogs_[index];
      copy.current_from = world_.is_up(copy.machine)
                              ? std::min(copy.current_from, now_ + scenario_.catalog_lag_seconds)
                              : kNever;
      if (copy.current_from <= now_) current_catalogs_ |= std::uint64_t{1} << index;
      if (copy.current_from > now_) next_catch_up_ = std::min(next_catch_up_, copy.current_from);
    }
    for (std::size_t file = 0; file < files_.size(); ++file) {
      if (!files_.recount(file, current_catalogs_)) continue;
      ++periods_[period_].lost_files;
      clear(file);
      files_.recount(file, current_catalogs_);
    }
  }

  // The keeper puts the catalog on others when a replica is lost; here that takes no time.
  void move_catalog() {
    for (CatalogCopy& copy : catalogs_) {
      if (scenario_.catalogs || !manager_.has_given_up_on(copy.machine)) continue;
      for (std::size_t node = 0; node < links_free_.size() && current_catalogs_ != 0; ++node) {
        if (!world_.is_up(node) || std::ranges::count(catalogs_, node, &CatalogCopy::machine) > 0)
          continue;
        copy = {node, kNever};
        next_catch_up_ = now_;
        break;
      }
    }
  }

  void book(std::size_t node, CodeSpec code, int sign) {
    manager_.book(node, sign * static_cast<std::int64_t>(files_.fragment_bytes(code)));
  }

  void clear(std::size_t file) {
    for (const StoredFragment& fragment : std::exchange(files_[file].fragments, {}))
      book(fragment.node, files_[file].code, -1);
    ++files_[file].version;
  }

  void add_fragment(StoredFile& file, std::size_t node, int column) {
    std::uint64_t listed_by = 0;
    for (std::size_t index = 0; index < catalogs_.size(); ++index) {
      if (!scenario_.catalogs || !dice_.chance(scenario_.catalogs->entry_missing))
        listed_by |= std::uint64_t{1} << index;
    }
    file.fragments.push_back({node, column, world_.generation(node), listed_by});
    book(node, file.code, 1);
  }

  void store_anew(std::size_t file) {
    const std::optional<Layout> layout = manager_.place();
    if (!layout) return;
    files_[file].code = layout->code;
    for (int column = 0; column < layout->code.n; ++column)
      add_fragment(files_[file], layout->nodes[column], column);
    tracks_[file].wanting = now_ > 0;
    files_.recount(file, current_catalogs_);
  }

  void learn() {
    manager_.look(now_);
    manager_.introspect(now_);
    if (const auto plan = manager_.planner().plan({})) usual_code_ = plan->layout.code;
    for (Track& track : tracks_) track.wanting = true;
  }

  void look() {
    const std::optional<double> due = manager_.look(now_);
    next_look_ = variant_.check_seconds ? now_ + *variant_.check_seconds : due.value_or(kNever);
    move_catalog();
    queue_.clear();
    for (std::size_t file = 0; file < files_.size(); ++file) {
      StoredFile& stored = files_[file];
      if (stored.fragments.empty()) store_anew(file);
      if (stored.fragments.empty()) continue;
      const std::optional<int> margin = manager_.review(stored, files_.fragment_bytes(stored.code));
      if (margin || tracks_[file].wanting)
        queue_.emplace_back(margin.value_or(CodeSpec::kMostColumns), file);
    }
    std::ranges::sort(queue_, std::greater{});  // The least margin is taken first, from the end.
    begin_moves();
  }

  void begin_moves() {
    while (!queue_.empty() && moves_.size() < kMovesAtOnce * variant_.managers) {
      const std::size_t file = queue_.back().second;
      queue_.pop_back();
      if (tracks_[file].moves > 0 || files_[file].fragments.empty()) continue;
      // None of them knows what the others are about to do.
      for (int manager = 0; manager < variant_.managers; ++manager) decide(file);
    }
  }

  void decide(std::size_t file) {
    Track& track = tracks_[file];
    const double surplus_seconds = now_ - track.surplus_since.value_or(now_);
    const Verdict verdict = manager_.judge(files_[file], surplus_seconds, dice_, holding_);
    track.wanting = !verdict.at_target || verdict.has_surplus || files_[file].code != usual_code_;
    track.surplus_since =
        verdict.has_surplus ? track.surplus_since.value_or(now_) : std::optional<double>();
    if (verdict.move) {
      begin(file, verdict.move->to);
    } else if (verdict.has_surplus && !variant_.check_seconds) {
      look_by(*track.surplus_since + StrategySettings{}.relax_after_seconds + 1);
    }
  }

  // Each link carries one fragment at a time.
  void begin(std::size_t file, const Layout& to) {
    const StoredFile& stored = files_[file];
    Transfer transfer{file, stored.version, to};
    for (const StoredFragment& fragment : stored.fragments) {
      if (files_.exists(fragment) && world_.is_up(fragment.node))
        transfer.sources.push_back(fragment);
    }
    if (std::ssize(transfer.sources) < stored.code.k) return;  // The next look shows why.
    std::ranges::sort(transfer.sources, {}, [&](const StoredFragment& source) {
      return std::pair(links_free_[source.node], source.node);
    });
    transfer.sources.resize(stored.code.k);

    const auto carry = [&](std::size_t node, CodeSpec code, double from) {
      const auto bytes = static_cast<double>(files_.fragment_bytes(code));
      periods_[period_].repair_bytes += bytes;
      return links_free_[node] =
                 std::max(from, links_free_[node]) + (bytes / scenario_.link_rates[node]);
    };
    double arrival = now_;
    for (const StoredFragment& source : transfer.sources)
      arrival = std::max(arrival, carry(source.node, stored.code, now_));
    for (std::size_t column = 0; column < to.nodes.size(); ++column) {
      if (to.nodes[column] == Move::kAsItIs) continue;
      arrival = std::max(arrival, carry(to.nodes[column], to.code, now_));
      book(to.nodes[column], to.code, 1);
      if (to.code == stored.code && holding_.nodes[column])
        transfer.replaced.push_back(*holding_.nodes[column]);
    }
    ++tracks_[file].moves;
    moves_.emplace(arrival, std::move(transfer));
  }

  void finish(const Transfer& transfer) {
    StoredFile& stored = files_[transfer.file];
    --tracks_[transfer.file].moves;
    bool arrived = stored.version == transfer.version &&
                   std::ranges::all_of(transfer.sources, [&](const StoredFragment& source) {
                     return files_.exists(source) && world_.is_up(source.node);
                   });
    for (const std::size_t node : transfer.to.nodes) {
      if (node == Move::kAsItIs) continue;
      book(node, transfer.to.code, -1);
      arrived &= world_.is_up(node);
    }
    if (!arrived) {
      if (!variant_.check_seconds) look_by(now_ + kNoticedAfterSeconds);
      return;
    }
    if (transfer.to.code != stored.code) clear(transfer.file);
    stored.code = transfer.to.code;
    std::erase_if(stored.fragments, [&](const StoredFragment& fragment) {
      const bool goes = std::ranges::count(transfer.replaced, fragment.node) +
                            std::ranges::count(transfer.to.nodes, fragment.node) >
                        0;
      if (goes) book(fragment.node, stored.code, -1);
      return goes;
    });
    for (int column = 0; column < stored.code.n; ++column) {
      if (transfer.to.nodes[column] != Move::kAsItIs)
        add_fragment(stored, transfer.to.nodes[column], column);
    }
    files_.recount(transfer.file, current_catalogs_);
    // What has happened meanwhile was passed over.
    if (!variant_.check_seconds) queue_.emplace_back(0, transfer.file);
  }

  const Scenario& scenario_;
  const Variant& variant_;
  World world_;
  Dice dice_;
  Collection files_;
  Manager manager_;
  std::vector<Track> tracks_;
  std::vector<double> links_free_;
  std::vector<CatalogCopy> catalogs_;
  std::uint64_t current_catalogs_ = 0;
  CodeSpec usual_code_;
  Holding holding_;
  std::vector<std::pair<int, std::size_t>> queue_;
  std::multimap<double, Transfer> moves_;  // By when they arrive.

  const double period_seconds_;
  double now_ = 0;
  double next_look_ = kNever;
  double next_catch_up_ = kNever;
  std::size_t period_ = 0;
  std::array<Period, kPeriods> periods_{};
};

}  // namespace

std::array<Period, kPeriods> play(const Scenario& scenario, const Variant& variant, int run) {
  return Run(scenario, variant, (scenario.seed << 20U) + run).play();
}

}  // namespace strewfs::simulator
