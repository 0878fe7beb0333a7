#include "fs/cli/volume_options.h"

#include "base/wire.h"
#include "fs/cli/config/model.h"
#include "fs/cli/config/paths.h"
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

// AWS has no single host, so its buckets count as being on one server for each region.
std::string server_of(const BackendConfig& backend) {
  if (backend.address.kind != Address::Kind::s3) return backend.address.host.name;
  if (backend.endpoint) return backend.endpoint->host.name;
  return backend.region.empty() ? "s3.amazonaws.com" : "s3." + backend.region + ".amazonaws.com";
}

}  // namespace

MemberSetup member_setup(const BackendConfig& backend) {
  return {.name = backend.name,
          .location = backend.location(),
          .capacity = backend.capacity,
          .domains = backend.domains,
          .max_connections = backend.max_connections,
          .egress_cost = backend.egress_cost,
          .fingerprint = fingerprint_of(backend),
          .folder = backend.is_remote() ? "" : config_file::follow_links(backend.address.path).end,
          .server = server_of(backend)};
}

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
    options.backends.emplace_back(member_setup(backend)).backend = std::move(opened);
    const Duration period = backend.scrub_every.value_or(config.scrub_every);
    options.keeper->backends[backend.name] = {
        period > Duration{} ? std::optional(period) : std::nullopt, backend.min_storage_time};
  }
  return options;
}

}  // namespace strewfs
