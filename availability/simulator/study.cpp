#include "availability/simulator/study.h"

#include <atomic>
#include <cmath>
#include <mutex>
#include <numeric>
#include <thread>

#include "availability/simulator/manager.h"
#include "availability/simulator/run.h"
#include "base/text.h"

namespace strewfs::simulator {
namespace {

using Runs = std::vector<std::array<Period, kPeriods>>;

// Student's t for a two-sided 95%.
double student(std::size_t freedom) {
  constexpr std::array kFew{12.706, 4.303, 3.182, 2.776, 2.571};
  if (freedom <= kFew.size()) return kFew[freedom - 1];
  const auto degrees = static_cast<double>(freedom);
  return 1.96 + (2.372 / degrees) + (3.2 / (degrees * degrees));
}

// Over the periods from `first` up to `end`, with each one's value multiplied by `scale`.
Estimate estimate(const Runs& runs, double Period::* field, std::size_t first, std::size_t end,
                  double scale) {
  std::vector<double> samples;
  for (const auto& run : runs) {
    double sum = 0;
    for (std::size_t period = first; period < end; ++period) sum += run[period].*field;
    samples.push_back(sum * scale / static_cast<double>(end - first));
  }
  const auto count = static_cast<double>(samples.size());
  const double mean = std::accumulate(samples.begin(), samples.end(), 0.0) / count;
  double squares = 0;
  for (const double sample : samples) squares += (sample - mean) * (sample - mean);
  const double half = student(samples.size() - 1) * std::sqrt(squares / (count - 1) / count);
  return {mean, std::max(0.0, mean - half), mean + half};
}

Figures figures(const Scenario& scenario, const Runs& runs, std::size_t first, std::size_t end) {
  const double yearly = kPeriods / scenario.years;
  Figures found{estimate(runs, &Period::lost_files, first, end, yearly),
                estimate(runs, &Period::unavailability, first, end, 1),
                estimate(runs, &Period::data_unavailability, first, end, 1),
                estimate(runs, &Period::repair_bytes, first, end, yearly),
                estimate(runs, &Period::overhead, first, end, 1),
                estimate(runs, &Period::believed_losses_per_year, first, end, 1)};
  // Seeing none shows only that three such events in all that time would be unlikely, and one event
  // may take every file.
  const double years = static_cast<double>(runs.size() * (end - first)) / yearly;
  if (found.lost_files.mean == 0)
    found.lost_files.high = 3 / years * static_cast<double>(scenario.files);
  return found;
}

Result<Outcome> begin_outcome(const Scenario& scenario, const Variant& variant) {
  const World world(scenario, 0);
  Manager manager(scenario, variant, world);
  Planner& planner = manager.planner();
  const std::optional<Plan> plan = planner.plan({});
  if (!plan || plan->layout.code != variant.target.code.value_or(plan->layout.code)) {
    return fail(
        Fault::invalid,
        "the backends cannot hold the layout of {}. Add backends, or change its code or survive.",
        quote(variant.name));
  }
  if (static_cast<double>(scenario.files) * static_cast<double>(scenario.file_bytes) >
      static_cast<double>(planner.writable_bytes().value_or(0))) {
    return fail(Fault::invalid,
                "the files of {} do not fit the backends' capacity. Lower files or file_size under "
                "[simulation].",
                quote(variant.name));
  }
  Outcome outcome{variant.name, plan->layout.code,
                  either_down(plan->data_unavailability, planner.catalog_unavailability())};
  if (scenario.catalogs && plan->layout.code.k == 1) {
    ReplicaModel model = *scenario.catalogs;
    model.replica_down = std::pow(plan->data_unavailability, 1.0 / plan->layout.code.n);
    outcome.model_unavailability = model.global_view(plan->layout.code.n);
  }
  return outcome;
}

Status check_size(const Scenario& scenario, std::span<const Variant> variants) {
  constexpr double kStepsOfAMove = 100;
  const auto files = static_cast<double>(scenario.files + scenario.topology.nodes.size());
  double steps = 0;
  for (const Variant& variant : variants) {
    const double checks = variant.check_seconds ? kSecondsInYear / *variant.check_seconds *
                                                      variant.managers * kStepsOfAMove
                                                : 0;
    steps += (World::events_a_year(scenario) + checks + 1) * scenario.years * scenario.runs * files;
  }
  if (steps <= kMostSteps) return {};
  return fail(Fault::invalid,
              "that would take {:.1e} steps (changes x files x runs), and the limit is {:.0e}. Use "
              "fewer years, runs, files or variants.",
              steps, kMostSteps);
}

}  // namespace

Result<std::vector<Outcome>> study(const Scenario& scenario, std::span<const Variant> variants,
                                   unsigned threads, const std::function<void(double)>& progress) {
  require(scenario.runs > 1, "enough runs for an interval");
  TRY(check_size(scenario, variants));
  std::vector<Outcome> outcomes;
  for (const Variant& variant : variants) outcomes.push_back(TRY(begin_outcome(scenario, variant)));

  std::vector<Runs> runs(variants.size(), Runs(scenario.runs));
  const std::size_t total = variants.size() * scenario.runs;
  std::atomic<std::size_t> next = 0;
  std::mutex mutex;
  std::size_t done = 0;
  const auto work = [&] {
    for (std::size_t task = 0; (task = next++) < total;) {
      const std::size_t variant = task % variants.size();
      const auto run = static_cast<int>(task / variants.size());
      runs[variant][run] = play(scenario, variants[variant], run);
      const std::scoped_lock lock(mutex);
      if (progress) progress(static_cast<double>(++done) / static_cast<double>(total));
    }
  };
  {
    std::vector<std::jthread> helpers;
    for (unsigned thread = 1; thread < threads; ++thread) helpers.emplace_back(work);
    work();
  }
  for (std::size_t variant = 0; variant < variants.size(); ++variant) {
    outcomes[variant].whole = figures(scenario, runs[variant], 0, kPeriods);
    for (std::size_t period = 0; period < kPeriods; ++period) {
      outcomes[variant].periods[period] = figures(scenario, runs[variant], period, period + 1);
    }
  }
  return outcomes;
}

}  // namespace strewfs::simulator
