#include "fs/cli/scenario.h"

#include "fs/cli/config/model.h"

namespace strewfs {
namespace {

constexpr std::uint64_t kUsualLinkRate = 12'500'000;

std::vector<VariantConfig> usual_variants(const Config& config) {
  const std::optional<CodeSpec> automatic;
  return {{.name = "as configured"},
          config.named_code
              ? VariantConfig{.name = "code = auto", .code = std::make_optional(automatic)}
              : VariantConfig{.name = "fixed code", .code = config.code},
          {.name = "plain copies", .code = std::make_optional(automatic), .copies_only = true},
          {.name = "placed by TBF", .measure = Target::Measure::tbf},
          {.name = "placed at random", .measure = Target::Measure::none},
          {.name = "no introspection", .introspection = false},
          {.name = "never repaired", .checked = false}};
}

simulator::Variant variant_of(const Config& config, const VariantConfig& wanted) {
  Target target = target_of(config);
  target.code = wanted.code.value_or(target.code);
  target.copies_only = wanted.copies_only;
  target.measure = wanted.measure;
  target.survive = wanted.survive.value_or(
      target.code ? std::min(target.survive, target.code->parity()) : target.survive);
  target.unavailability = wanted.unavailability.value_or(target.unavailability);
  if (wanted.max_yearly_loss) target.max_yearly_loss = wanted.max_yearly_loss;
  simulator::Variant variant{.name = wanted.name,
                             .target = std::move(target),
                             .repair_after_seconds = seconds_in(config.repair_after),
                             .checked = wanted.checked,
                             .assumed_losses_per_year = wanted.assumed_losses_per_year,
                             .managers = wanted.managers,
                             .overlooked = wanted.overlooked};
  if (wanted.introspection)
    variant.learn_over_seconds = seconds_in(wanted.learn_over.value_or(config.learn_over));
  if (wanted.check_every) variant.check_seconds = seconds_in(*wanted.check_every);
  // One that overlooks fragments would always find something to do.
  if (!wanted.check_every && wanted.overlooked > 0) variant.check_seconds = 24 * 3600;
  return variant;
}

}  // namespace

Result<simulator::Scenario> scenario_of(const Config& config) {
  const SimulationConfig& wanted = config.simulation;
  if (config.backends.size() * wanted.each_backend_times > Topology::kMostNodes) {
    return fail(Fault::invalid, "{}: that makes over {} backends. Lower each_backend_times.",
                config.path, Topology::kMostNodes);
  }
  simulator::Scenario scenario{.topology = topology_of(config),
                               .years = seconds_in(wanted.length) / kSecondsInYear,
                               .runs = wanted.runs,
                               .seed = static_cast<std::uint64_t>(wanted.seed),
                               .files = static_cast<std::size_t>(wanted.files),
                               .file_bytes = wanted.file_size,
                               .catalog_lag_seconds = seconds_in(wanted.catalog_lag)};
  const std::vector<Node> declared = std::exchange(scenario.topology.nodes, {});
  for (int time = 0; time < wanted.each_backend_times; ++time) {
    for (std::size_t index = 0; index < declared.size(); ++index) {
      const BackendConfig& backend = config.backends[index];
      scenario.topology.nodes.push_back(declared[index]);
      scenario.link_rates.push_back(static_cast<double>(
          backend.link_rate.value_or(backend.upload_limit.value_or(kUsualLinkRate))));
    }
  }
  if (wanted.catalogs > 0)
    scenario.catalogs =
        ReplicaModel{0, wanted.catalog_unavailability, wanted.entry_missing, wanted.catalogs};
  return scenario;
}

std::vector<simulator::Variant> variants_of(const Config& config) {
  const std::vector<VariantConfig>& named = config.simulation.variants;
  std::vector<simulator::Variant> variants;
  for (const VariantConfig& variant : named.empty() ? usual_variants(config) : named)
    variants.push_back(variant_of(config, variant));
  return variants;
}

}  // namespace strewfs
