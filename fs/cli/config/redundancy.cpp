#include "fs/cli/config/redundancy.h"

#include <algorithm>

#include "availability/planner.h"
#include "availability/search.h"
#include "base/text.h"
#include "fs/cli/config/complaint.h"
#include "fs/cli/config/model.h"
#include "fs/cli/config/words.h"

namespace strewfs::config_file {
namespace {

Failure lacks_domain(const Typed<std::string>& kind, const BackendConfig& backend) {
  std::vector<std::string_view> kinds;
  kinds.reserve(backend.domains.size());
  for (const auto& [its_kind, name] : backend.domains) kinds.emplace_back(its_kind);
  const std::optional<std::string_view> like = nearest(kind.value, kinds);
  return complain(
      kind.where, "survive_loss_of names {}, which backend {} lacks. {}", quote(kind.value),
      quote(backend.name),
      like ? fmt::format("Did you mean {}?", quote(*like))
           : fmt::format("Give every backend domains = {{ {} = \"NAME\" }}.", quote(kind.value)));
}

// The most fragments that can be placed with no more than `parity` in any one domain of this kind.
Result<int> widest_across(const Typed<std::string>& kind, const Config& config, int parity) {
  std::map<std::string, int> members;
  for (const BackendConfig& backend : config.backends) {
    const auto domain = backend.domains.find(kind.value);
    if (domain == backend.domains.end()) return lacks_domain(kind, backend);
    ++members[domain->second];
  }
  if (members.size() == 1) {
    return complain(kind.where,
                    "every backend's {} is {}, so nothing would survive its loss. Add a backend "
                    "elsewhere, or remove it from survive_loss_of.",
                    quote(kind.value), quote(members.begin()->first));
  }
  if (parity == 0) {
    return complain(kind.where,
                    "without parity, losing any {} loses data. Raise survive, or choose a code "
                    "with parity.",
                    quote(kind.value));
  }
  int widest = 0;
  for (const auto& [name, count] : members) widest += std::min(count, parity);
  return widest;
}

Result<CodeSpec> automatic_code(const Draft& draft) {
  const Config& config = draft.config;
  if (config.survive >= kWidestAuto) {
    return complain(
        draft.survive->where,
        "code = \"auto\" has at most {} fragments, too few to survive {}. Lower survive, "
        "or name a wider code.",
        kWidestAuto, config.survive);
  }
  for (const Typed<std::string>& kind : draft.survive_loss_of) {
    TRY(widest_across(kind, config, std::max(config.survive, 1)));
  }
  Planner planner(target_of(config));
  planner.observe(topology_of(config));
  if (const std::optional<Plan> plan = planner.plan({})) return plan->layout.code;
  return complain(
      draft.survive_loss_of.front().where,
      "no layout of up to {} fragments survives all that. Remove a kind from survive_loss_of.",
      kWidestAuto);
}

Result<CodeSpec> checked_code(const Draft& draft) {
  const auto& [code, where] = *draft.code;
  const std::size_t backends = draft.config.backends.size();
  if (std::cmp_greater(code.n, backends)) {
    return complain(where,
                    "{} makes {} fragments, each for its own backend, but the volume has {}. Add "
                    "backends, or use the code \"auto\".",
                    code.to_string(), code.n, count_of(backends, "backend"));
  }
  if (draft.survive && draft.survive->value > code.parity()) {
    return complain(draft.survive->where,
                    "survive is {}, but {} survives the loss of {}. Lower survive, or use the code "
                    "\"auto\".",
                    draft.survive->value, code.to_string(), count_of(code.parity(), "backend"));
  }
  for (const Typed<std::string>& kind : draft.survive_loss_of) {
    const int widest = TRY(widest_across(kind, draft.config, code.parity()));
    if (widest < code.n) {
      return complain(kind.where,
                      "{} may put at most {} in any one {}, which leaves room for {} of its {}. "
                      "Spread the backends more widely, or use the code \"auto\".",
                      code.to_string(), count_of(code.parity(), "fragment"), quote(kind.value),
                      widest, code.n);
    }
  }
  return code;
}

}  // namespace

Status settle_redundancy(Draft& draft) {
  Config& config = draft.config;
  const int backends = static_cast<int>(config.backends.size());
  if (draft.survive && draft.survive->value >= backends) {
    return complain(draft.survive->where,
                    "survive is {}, but the volume has {} and one must be left. Add backends, or "
                    "lower survive to {}.",
                    draft.survive->value, count_of(backends, "backend"), backends - 1);
  }
  config.survive = draft.survive ? draft.survive->value : default_survive(config.backends.size());
  config.survive_is_default = !draft.survive;
  for (const auto& kind : draft.survive_loss_of) config.survive_loss_of.push_back(kind.value);
  if (draft.code) config.named_code = draft.code->value;
  config.code = TRY(draft.code ? checked_code(draft) : automatic_code(draft));
  config.survive = std::min(config.survive, config.code.parity());
  return {};
}

}  // namespace strewfs::config_file
