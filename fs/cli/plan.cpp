#include <nlohmann/json.hpp>

#include "availability/advice.h"
#include "availability/appraisal.h"
#include "base/text.h"
#include "base/units.h"
#include "fs/cli/commands.h"
#include "fs/cli/config/model.h"
#include "fs/cli/output.h"
#include "fs/mount/json.h"

namespace strewfs {
namespace {

std::vector<std::string> names_of(const Topology& topology, std::span<const std::size_t> nodes) {
  std::vector<std::string> names;
  for (const std::size_t node : nodes) names.push_back(topology.nodes[node].name);
  return names;
}

std::string format_chance(double chance) {
  if (chance <= 0) return "none by these models";
  if (chance >= 0.01) return fmt::format("{:.0f}%", 100 * chance);
  double odds = 1 / chance;
  for (const char* unit : {"", " thousand", " million", " billion", " trillion"}) {
    if (odds < 1000) return fmt::format("1 in {:.{}f}{}", odds, odds < 10 ? 1 : 0, unit);
    odds /= 1000;
  }
  return "under 1 in 10^15";
}

std::string format_downtime(double unavailability) {
  const double seconds = unavailability * kSecondsInYear;
  return seconds < 0.001 ? "under 1 ms" : format_duration(Duration(std::llround(1000 * seconds)));
}

std::string describe(const Tolerance& tolerance) {
  std::string text =
      tolerance.backends > 0 ? "any " + count_of(tolerance.backends, "backend") : "no backend";
  for (const std::string& kind : tolerance.kinds) text += ", or any one " + printable(kind);
  return text;
}

Json to_json(const Tolerance& tolerance) {
  return {{"backends", tolerance.backends}, {"domains", tolerance.kinds}};
}

Json to_json(const Topology& topology, const Choice& choice) {
  const CodeSpec code = choice.layout.code;
  return {{"code", code.kind_name()},
          {"k", code.k},
          {"n", code.n},
          {"backends", names_of(topology, choice.layout.nodes)},
          {"overhead", choice.overhead()},
          {"data_availability", 1 - choice.data_unavailability},
          {"availability", 1 - choice.unavailability},
          {"downtime_seconds", choice.unavailability * kSecondsInYear},
          {"yearly_loss", choice.yearly_loss},
          {"cost_per_terabyte", choice.price}};
}

Json to_json(const Planner& planner, const Appraisal& appraisal) {
  const Topology& topology = planner.topology();
  Json plan = to_json(topology, appraisal.chosen);
  plan.update({{"catalog_copies", appraisal.catalog.size()},
               {"catalog_backends", names_of(topology, appraisal.catalog)},
               {"catalog_availability", 1 - appraisal.catalog_unavailability},
               {"target", 1 - planner.target().unavailability},
               {"target_met", appraisal.shortfall.empty()},
               {"target_problem", text_or_null(appraisal.shortfall)},
               {"plain_copies", or_null(appraisal.plain_copies)},
               {"usable_bytes", or_null(appraisal.usable_bytes)},
               {"survives", to_json(appraisal.survives)},
               {"writes_through", to_json(appraisal.writes_through)},
               {"cheaper", appraisal.cheaper ? to_json(topology, *appraisal.cheaper) : Json()},
               {"safer", appraisal.safer ? to_json(topology, *appraisal.safer) : Json()}});
  return plan;
}

std::string describe_cost(const Appraisal& appraisal) {
  const double price = appraisal.chosen.price;
  if (price == 0) return "unknown; give the backends a storage_cost";
  std::string text = fmt::format("{:.2f} a month for a TB of files", price);
  if (appraisal.usable_bytes)
    text += fmt::format(", so {:.2f} when full",
                        price * static_cast<double>(*appraisal.usable_bytes) / 1e12);
  return text;
}

void print_plan(const Planner& planner, const Appraisal& appraisal) {
  const Topology& topology = planner.topology();
  const Choice& chosen = appraisal.chosen;
  const bool spread = topology.nodes.size() > chosen.layout.nodes.size();
  const bool stops_early = appraisal.writes_through.backends < planner.target().survive;
  print_table({
      {"Layout", describe_code(chosen.layout.code)},
      {"Backends", list_of(names_of(topology, chosen.layout.nodes)) +
                       (spread ? "; others take turns where they are as good" : "")},
      {"Catalog", "on " + list_of(names_of(topology, appraisal.catalog))},
      {"Availability",
       fmt::format("{}; the target is {}{}", format_availability(chosen.unavailability),
                   format_availability(planner.target().unavailability),
                   appraisal.shortfall.empty() ? "" : ", and is NOT MET")},
      {"Downtime", format_downtime(chosen.unavailability) + " a year"},
      {"Loss", format_chance(chosen.yearly_loss) + " a year, for any one byte"},
      {"Overhead", fmt::format("{:.2f} x the files' size", chosen.overhead()) +
                       (appraisal.plain_copies
                            ? fmt::format("; plain copies would take {} x", *appraisal.plain_copies)
                            : "")},
      {"Usable space", appraisal.usable_bytes ? format_size(*appraisal.usable_bytes)
                                              : "unknown; give each backend a capacity"},
      {"Cost", describe_cost(appraisal)},
      {"Survives losing", describe(appraisal.survives)},
      {"Writes without",
       describe(appraisal.writes_through) +
           (stops_early ? "; with more down, fsync fails unless fsync = \"local\"" : "")},
  });
  if (!appraisal.shortfall.empty()) fmt::print("\n{}\n", appraisal.shortfall);

  std::vector<std::vector<std::string>> rows{
      {"", "CODE", "OVERHEAD", "AVAILABILITY", "YEARLY LOSS", "SURVIVES"}};
  for (const auto& [name, choice] :
       {std::pair("Cheaper", appraisal.cheaper), {"This", chosen}, {"Safer", appraisal.safer}}) {
    if (!choice) continue;
    rows.push_back({name, choice->layout.code.to_string(),
                    fmt::format("{:.2f} x", choice->overhead()),
                    format_availability(choice->unavailability), format_chance(choice->yearly_loss),
                    count_of(choice->layout.code.parity(), "backend")});
  }
  fmt::print("\n");
  print_table(rows);

  rows = {{"ASSUMED", "UP", "LOSES ITS DATA", "DOMAINS"}};
  for (const Node& node : topology.nodes) {
    std::vector<std::string> domains;
    domains.reserve(node.domains.size());
    for (const auto& [kind, name] : node.domains) domains.push_back(kind + " " + name);
    const double losses = node.failures.losses_per_year;
    rows.push_back({printable(node.name), format_availability(node.unavailability),
                    losses > 0 ? fmt::format("every {:.3g} years", 1 / losses) : "never",
                    list_of(domains)});
  }
  for (const auto& [kind, domains] : topology.domain_unavailability) {
    for (const auto& [name, down] : domains)
      rows.push_back({printable(kind + " " + name), format_availability(down), "", ""});
  }
  fmt::print("\n");
  print_table(rows);
  fmt::print(
      "\nThese fail independently, apart from {}{}. A loss is mended within {}.\n"
      "`strewfs simulate` plays years of it.\n",
      count_of(topology.failures.threats.size(), "declared threat"),
      topology.failures.bursts.per_year > 0 ? " and bursts" : "",
      format_duration(Duration(std::llround(1000 * topology.failures.mending_seconds))));
}

}  // namespace

Result<Exit> run_plan(const PathArguments& arguments) {
  const Config config = TRY(load_config(arguments.path));
  Planner planner(target_of(config));
  planner.observe(topology_of(config));
  const std::optional<Appraisal> appraisal = appraise(planner);
  if (!appraisal) {
    return fail(Fault::invalid,
                "{}: no layout survives what [target] asks. Add backends, or ask for less.",
                config.path);
  }
  if (arguments.json) {
    fmt::print("{}\n", to_text(to_json(planner, *appraisal), 2));
  } else {
    print_plan(planner, *appraisal);
  }
  return appraisal->shortfall.empty() ? Exit::success : Exit::below_target;
}

}  // namespace strewfs
