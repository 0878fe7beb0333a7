#include "fs/cli/volume_options.h"

#include "base/wire.h"
#include "fs/cli/config/model.h"
#include "fs/cli/open_backend.h"

namespace strewfs {
namespace {

std::string fingerprint_of(const BackendConfig& backend) {
  return wire::encode(
      std::tuple(backend.upload_limit.value_or(0), backend.download_limit.value_or(0),
                 backend.endpoint ? backend.endpoint->to_string() : "", backend.region,
                 backend.addressing, backend.profile, backend.ca_file, backend.identity_file,
                 backend.known_hosts, backend.ssh_config));
}

}  // namespace

Result<VolumeOptions> volume_options(const Config& config, const Key& key) {
  VolumeOptions options{
      .state_dir = config.state_dir,
      .key = key,
      .store = {.policy = {target_of(config), topology_of(config)},
                .compress = config.compress,
                .spool_size = config.spool_size,
                .reads = {config.state_dir + "/cache", config.cache_size}},
      .fsync = config.fsync_to_backends ? Durability::backends : Durability::local,
      .io_timeout = config.io_timeout,
      .history = {.keep_history = config.keep_history},
      .keeper = KeeperSettings{.automatic = config.automatic_upkeep,
                               .repair_after = config.repair_after,
                               .keep_history = config.keep_history,
                               .learn_over = config.learn_over,
                               .repair_limit = config.repair_limit,
                               .on_alert = config.on_alert},
      .cluster = config.cluster};
  for (const BackendConfig& backend : config.backends) {
    auto opened = TRY(open_backend(backend, config.io_timeout));
    options.backends.push_back({.name = backend.name,
                                .location = backend.location(),
                                .backend = std::move(opened),
                                .capacity = backend.capacity,
                                .domains = backend.domains,
                                .max_connections = backend.max_connections,
                                .egress_cost = backend.egress_cost,
                                .fingerprint = fingerprint_of(backend)});
    const Duration period = backend.scrub_every.value_or(config.scrub_every);
    options.keeper->backends[backend.name] = {
        period > Duration{} ? std::optional(period) : std::nullopt, backend.min_storage_time};
  }
  return options;
}

}  // namespace strewfs
