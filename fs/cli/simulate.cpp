#include <filesystem>
#include <fstream>
#include <nlohmann/json.hpp>
#include <thread>

#include "availability/advice.h"
#include "base/text.h"
#include "base/units.h"
#include "fs/cli/commands.h"
#include "fs/cli/output.h"
#include "fs/cli/scenario.h"
#include "fs/cli/simulation_page.h"
#include "fs/mount/json.h"

namespace strewfs {
namespace {

using simulator::Estimate;
using simulator::Figures;
using simulator::Outcome;

Json to_json(const Estimate& estimate) {
  return {{"mean", estimate.mean}, {"low", estimate.low}, {"high", estimate.high}};
}

Json to_json(const Figures& figures) {
  return {{"lost_files_a_year", to_json(figures.lost_files)},
          {"unavailability", to_json(figures.unavailability)},
          {"data_unavailability", to_json(figures.data_unavailability)},
          {"repair_bytes_a_year", to_json(figures.repair_bytes)},
          {"overhead", to_json(figures.overhead)},
          {"believed_losses_a_year", to_json(figures.believed_losses_per_year)}};
}

Json to_json(const simulator::Scenario& scenario, std::span<const Outcome> outcomes) {
  Json variants = Json::array();
  for (const Outcome& outcome : outcomes) {
    Json& variant =
        variants.emplace_back(Json{{"name", outcome.name},
                                   {"code", outcome.code.kind_name()},
                                   {"k", outcome.code.k},
                                   {"n", outcome.code.n},
                                   {"model_unavailability", outcome.model_unavailability}});
    variant.update(to_json(outcome.whole));
    for (const Figures& period : outcome.periods) variant["periods"].push_back(to_json(period));
  }
  return {{"years", scenario.years},
          {"runs", scenario.runs},
          {"seed", scenario.seed},
          {"files", scenario.files},
          {"variants", variants}};
}

std::string with_interval(const Estimate& estimate, double unit = 1) {
  return fmt::format("{:.3g} +- {:.2g}", estimate.mean / unit,
                     (estimate.high - estimate.mean) / unit);
}

std::vector<std::vector<std::string>> table_of(std::span<const Outcome> outcomes) {
  std::vector<std::vector<std::string>> rows{{"VARIANT", "STARTS AS", "FILES LOST A YEAR",
                                              "AVAILABILITY", "MODEL", "REPAIRS, TB A YEAR",
                                              "OVERHEAD"}};
  for (const auto& [name, code, model, whole, periods] : outcomes) {
    const Estimate& down = whole.unavailability;
    rows.push_back({printable(name), code.to_string(),
                    whole.lost_files.mean > 0
                        ? with_interval(whole.lost_files)
                        : fmt::format("none (under {:.2g})", whole.lost_files.high),
                    down.mean > 0 ? fmt::format("{} +- {:.1g}", format_availability(down.mean),
                                                100 * (down.high - down.mean))
                                  : "never down",
                    format_availability(model), with_interval(whole.repair_bytes, 1e12),
                    fmt::format("{:.2f} x", whole.overhead.mean)});
  }
  return rows;
}

}  // namespace

Result<Exit> run_simulate(const SimulateArguments& arguments) {
  const Config config = TRY(load_config(arguments.config));
  simulator::Scenario scenario = TRY(scenario_of(config));
  if (arguments.runs > 0) scenario.runs = arguments.runs;
  if (arguments.years > 0) scenario.years = arguments.years;
  if (arguments.seed > 0) scenario.seed = arguments.seed;
  const std::filesystem::path report(arguments.report);
  if (!report.empty() &&
      (report.extension() != ".html" ||
       !std::filesystem::is_directory(std::filesystem::absolute(report).parent_path()))) {
    return fail(
        Fault::invalid,
        "cannot write the report to {}. Give a name that ends in .html, in a folder that exists.",
        quote(arguments.report));
  }

  ProgressLine line;
  const std::vector<Outcome> outcomes = TRY(simulator::study(
      scenario, variants_of(config), std::thread::hardware_concurrency(),
      [&](double done) { line.show(fmt::format("simulating: {:.0f}%", 100 * done)); }));
  line.show("");
  const std::string about = fmt::format(
      "{} runs of {:.3g} years with seed {}: {} of {} on {}. Intervals are 95%. MODEL is the "
      "formula for the first layout, with no losses and no repair.",
      scenario.runs, scenario.years, scenario.seed, count_of(scenario.files, "file"),
      format_size(scenario.file_bytes), count_of(scenario.topology.nodes.size(), "backend"));
  if (arguments.json) {
    fmt::print("{}\n", to_text(to_json(scenario, outcomes), 2));
  } else {
    print_table(table_of(outcomes));
    fmt::print("\n{}\n", about);
  }
  if (report.empty()) return Exit::success;
  const std::string title =
      "Simulation of " + printable(std::filesystem::path(config.path).filename());
  const std::string text =
      simulation_page(title, about, scenario.years, table_of(outcomes), outcomes);
  std::ofstream page(report);
  if (page << text) page.close();
  if (!page) return system_failure(errno, "cannot write " + quote(arguments.report));
  return Exit::success;
}

}  // namespace strewfs
