#include "fs/cli/config/failure_sections.h"

#include <array>

#include "base/text.h"
#include "fs/cli/config/complaint.h"
#include "fs/cli/config/words.h"

namespace strewfs::config_file {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kMostVariants = 32;
constexpr std::size_t kMostThreats = 64;

Result<double> seconds_of(const Value& value) { return seconds_in(TRY(value.duration(1s))); }

// Nothing for "never".
Result<std::optional<double>> seconds_or_never(const Value& value) {
  if (value.choice({"never"})) return std::nullopt;
  return TRY(seconds_of(value));
}

// The mean time between events, as a rate.
Result<double> per_year(const Value& value) {
  if (const std::optional<double> years = value.many_years()) return 1 / *years;
  const std::optional<double> seconds = TRY(seconds_or_never(value));
  return seconds ? kSecondsInYear / *seconds : 0;
}

// A key that is true if it is the first of two words.
Status read_either(const Value& value, std::string_view yes, std::string_view no, bool& field) {
  field = TRY(value.choice({yes, no})) == yes;
  return {};
}

constexpr auto kNodeKeys = std::to_array<Key<NodeFailures>>({
    {"outage_length",
     [](const Value& value, NodeFailures& node) {
       return assign(node.outage_seconds, seconds_of(value));
     }},
    {"loss_every",
     [](const Value& value, NodeFailures& node) {
       return assign(node.losses_per_year, per_year(value));
     }},
    {"weibull_shape",
     [](const Value& value, NodeFailures& node) {
       return assign(node.weibull_shape, value.number(0.2, 20));
     }},
    {"replaced_in",
     [](const Value& value, NodeFailures& node) {
       return assign(node.replaced_in_seconds, seconds_or_never(value));
     }},
});

constexpr auto kEffectKeys = std::to_array<Key<Effect>>({
    {"chance",
     [](const Value& value, Effect& effect) { return assign(effect.chance, value.share()); }},
    {"data", [](const Value& value,
                Effect& effect) { return read_either(value, "lost", "kept", effect.loses_data); }},
    {"return",
     [](const Value& value, Effect& effect) {
       return read_either(value, "together", "apart", effect.together);
     }},
    {"after", [](const Value& value,
                 Effect& effect) { return assign(effect.mean_seconds, seconds_or_never(value)); }},
});

Result<Effect> read_effect(const Value& value) {
  Effect effect;
  TRY(read_table(
      value, Table<Effect>{"{ chance = \"5%\", data = \"lost\", after = \"30d\" }", kEffectKeys},
      {}, effect));
  effect.loses_data |= !effect.mean_seconds;
  return effect;
}

Status read_effects(const Value& value, Threat& threat) {
  double total = 0;
  for (const Value& item : value.items())
    total += threat.effects.emplace_back(TRY(read_effect(item))).chance;
  if (total <= 1 + 1e-9) return {};
  return complain(value.where(), "the chances of the effects add up to {:.4g}%. Keep them to 100%.",
                  100 * total);
}

constexpr auto kThreatKeys = std::to_array<Key<Threat>>({
    {"kind", [](const Value& value, Threat& threat) { return assign(threat.kind, value.name()); }},
    {"domain",
     [](const Value& value, Threat& threat) { return assign(threat.domain, value.name()); }},
    {"every",
     [](const Value& value, Threat& threat) { return assign(threat.per_year, per_year(value)); }},
    {"effects", read_effects},
});

constexpr auto kBurstKeys = std::to_array<Key<Bursts>>({
    {"every",
     [](const Value& value, Bursts& bursts) { return assign(bursts.per_year, per_year(value)); }},
    {"growth", [](const Value& value,
                  Bursts& bursts) { return assign(bursts.growth, value.number(0, 0.99)); }},
    {"effect",
     [](const Value& value, Bursts& bursts) { return assign(bursts.effect, read_effect(value)); }},
});

Status read_measure(const Value& value, VariantConfig& variant) {
  const std::string word = TRY(value.choice({"tbdf", "tbf", "random"}));
  if (word == "tbf") variant.measure = Target::Measure::tbf;
  if (word == "random") variant.measure = Target::Measure::none;
  return {};
}

constexpr auto kVariantKeys = std::to_array<Key<VariantConfig>>({
    {"code",
     [](const Value& value, VariantConfig& variant) -> Status {
       variant.code.emplace(TRY(value.code()));
       return {};
     }},
    {"using",
     [](const Value& value, VariantConfig& variant) {
       return read_either(value, "copies", "codes", variant.copies_only);
     }},
    {"survive",
     [](const Value& value, VariantConfig& variant) {
       return assign(variant.survive, value.integer(0, CodeSpec::kMostColumns - 1));
     }},
    {"availability",
     [](const Value& value, VariantConfig& variant) {
       return assign(variant.unavailability, value.unavailability());
     }},
    {"max_yearly_loss",
     [](const Value& value, VariantConfig& variant) {
       return assign(variant.max_yearly_loss, value.share());
     }},
    {"placement", read_measure},
    {"upkeep",
     [](const Value& value, VariantConfig& variant) {
       return read_either(value, "checked", "static", variant.checked);
     }},
    {"introspection",
     [](const Value& value, VariantConfig& variant) {
       return read_either(value, "on", "off", variant.introspection);
     }},
    {"learn_over",
     [](const Value& value, VariantConfig& variant) {
       return assign(variant.learn_over, value.duration(1s));
     }},
    {"assume_loss_every",
     [](const Value& value, VariantConfig& variant) {
       return assign(variant.assumed_losses_per_year, per_year(value));
     }},
    {"managers",
     [](const Value& value, VariantConfig& variant) {
       return assign(variant.managers, value.integer(1, 64));
     }},
    {"accuracy",
     [](const Value& value, VariantConfig& variant) -> Status {
       variant.overlooked = 1 - TRY(value.share());
       return {};
     }},
    {"check_every",
     [](const Value& value, VariantConfig& variant) {
       return assign(variant.check_every, value.duration(1s));
     }},
});

Status read_variants(const Value& value, SimulationConfig& simulation) {
  constexpr Table<VariantConfig> kVariant{"[simulation.variants.NAME]", kVariantKeys};
  for (const Value& entry : TRY(value.entries(kVariant.heading))) {
    if (simulation.variants.size() == kMostVariants) {
      return complain(entry.where(), "there are too many variants. Keep to {}.", kMostVariants);
    }
    TRY(read_table(entry, kVariant, {}, simulation.variants.emplace_back(entry.key())));
  }
  return {};
}

template <auto field, int kLeast, int kMost>
Status count_into(const Value& value, SimulationConfig& simulation) {
  return assign(simulation.*field, value.integer(kLeast, kMost));
}

constexpr auto kSimulationKeys = std::to_array<Key<SimulationConfig>>({
    {"length",
     [](const Value& value, SimulationConfig& simulation) {
       return assign(simulation.length, value.duration(1h));
     }},
    {"runs", count_into<&SimulationConfig::runs, 2, 10'000>},
    {"seed", count_into<&SimulationConfig::seed, 1, INT32_MAX>},
    {"files", count_into<&SimulationConfig::files, 1, 100'000>},
    {"file_size",
     [](const Value& value, SimulationConfig& simulation) {
       return assign(simulation.file_size, value.size(1));
     }},
    {"each_backend_times", count_into<&SimulationConfig::each_backend_times, 1, 256>},
    {"catalogs", count_into<&SimulationConfig::catalogs, 0, 32>},
    {"catalog_availability",
     [](const Value& value, SimulationConfig& simulation) -> Status {
       simulation.catalog_unavailability = 1 - TRY(value.share());
       return {};
     }},
    {"catalog_accuracy",
     [](const Value& value, SimulationConfig& simulation) -> Status {
       simulation.entry_missing = 1 - TRY(value.share());
       return {};
     }},
    {"catalog_lag",
     [](const Value& value, SimulationConfig& simulation) {
       return assign(simulation.catalog_lag, value.duration());
     }},
    {"variants", read_variants},
});

}  // namespace

Status read_node_failures(const Value& value, BackendConfig& backend) {
  return read_table(value, Table<NodeFailures>{"failures = { loss_every = \"50y\" }", kNodeKeys},
                    {}, backend.failures);
}

Status read_threats(const Value& value, Draft& draft) {
  constexpr Table<Threat> kThreat{"[threats.NAME]", kThreatKeys};
  std::vector<Threat>& threats = draft.config.failures.threats;
  for (const Value& entry : TRY(value.entries(kThreat.heading))) {
    if (threats.size() == kMostThreats)
      return complain(entry.where(), "there are too many threats. Keep to {}.", kMostThreats);
    TRY(read_table(entry, kThreat, {}, threats.emplace_back(entry.key())));
    for (const char* needed : {"kind", "every", "effects"}) {
      if (!entry.find(needed))
        return complain(entry.where(), "the threat {} lacks its {}. Add it.", quote(entry.key()),
                        needed);
    }
  }
  return {};
}

Status read_bursts(const Value& value, Draft& draft) {
  return read_table(value, Table<Bursts>{"[bursts]", kBurstKeys}, {}, draft.config.failures.bursts);
}

Status read_simulation(const Value& value, Draft& draft) {
  return read_table(value, Table<SimulationConfig>{"[simulation]", kSimulationKeys}, {},
                    draft.config.simulation);
}

Status check_threats(const Value& top, const Config& config) {
  for (const Threat& threat : config.failures.threats) {
    const bool strikes = std::ranges::any_of(config.backends, [&](const BackendConfig& backend) {
      const auto own = backend.domains.find(threat.kind);
      return own != backend.domains.end() &&
             (threat.domain.empty() || threat.domain == own->second);
    });
    if (strikes) continue;
    return complain(
        top.find("threats")->find(threat.name)->where(),
        "the threat {} strikes no backend. Make its kind and domain match some backend's domains.",
        quote(threat.name));
  }
  return {};
}

}  // namespace strewfs::config_file
