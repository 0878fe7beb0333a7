#include <sys/stat.h>

#include <algorithm>

#include "base/text.h"
#include "fs/cli/commands.h"
#include "fs/cli/open_volume.h"
#include "fs/cli/output.h"
#include "fs/mount/state_lock.h"

namespace strewfs {

namespace {

Result<std::optional<Keep>> parse_keep(const Config& config, const std::string& typed) {
  constexpr std::string_view kBackend = "backend:";
  if (typed.empty()) return std::nullopt;
  if (typed == "state_dir") return KeepStateDir{};
  if (typed.starts_with("record:"))
    return KeepRecord{std::get<std::uint64_t>(TRY(parse_moment(typed)).value_or(0U))};
  if (typed.starts_with("epoch:")) {
    if (const auto epoch = replica::parse_epoch(typed.substr(typed.find(':') + 1)))
      return KeepEpoch{*epoch};
  }
  if (!typed.starts_with(kBackend)) {
    return fail(Fault::invalid,
                "--keep does not take {}. Give state_dir, backend:NAME, epoch:EPOCH or record:N.",
                quote(typed));
  }
  const std::string name = typed.substr(kBackend.size());
  if (std::ranges::count(config.backends, name, &BackendConfig::name) > 0) return KeepBackend{name};
  return fail(Fault::invalid, "{} has no backend {}. Give --keep one of its names.", config.path,
              quote(name));
}

}  // namespace

Result<Exit> run_reform(const ReformArguments& arguments) {
  const Config config = TRY(load_config(arguments.volume.config));
  for (const std::string& name : arguments.replace) {
    if (std::ranges::count(config.backends, name, &BackendConfig::name) == 0) {
      return fail(Fault::invalid, "{} has no backend {}. Give --replace one of its names.",
                  config.path, quote(name));
    }
  }
  const std::optional<Keep> keep = TRY(parse_keep(config, arguments.keep));
  VolumeOptions options = TRY(volume_options(config, TRY(load_key(config, arguments.volume))));
  options.reform = {arguments.replace, arguments.force, keep};
  options.keeper.reset();
  options.take_over = arguments.take_over;
  umask(S_IRWXG | S_IRWXO);
  const Descriptor lock = TRY(lock_state_dir(config.state_dir, config.io_timeout));
  const auto volume = TRY(open_volume(config, options));
  TRY(volume->close());

  const Membership membership = volume->head().header.membership;
  std::vector<std::string> names;
  names.reserve(membership.replicas.size());
  for (const Replica& replica : membership.replicas) {
    names.push_back(volume->fleet().name_of(replica.id));
  }
  fmt::print(
      "The catalog is now kept on {}; a change needs {} of them. The volume can be mounted.\n",
      list_of(names), membership.quorum);
  return Exit::success;
}

}  // namespace strewfs
