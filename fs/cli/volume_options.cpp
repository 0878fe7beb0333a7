#include "fs/cli/volume_options.h"

#include "backends/directory.h"
#include "base/text.h"

namespace strewfs {

VolumeOptions volume_options(const Config& config, const Key& key) {
  VolumeOptions options{
      .state_dir = config.state_dir,
      .key = key,
      .store = {.rules = {config.code, config.survive, config.survive_loss_of},
                .compress = config.compress,
                .spool_size = config.spool_size},
      .fsync = config.fsync_to_backends ? Durability::backends : Durability::local,
      .io_timeout = config.io_timeout};
  for (const BackendConfig& backend : config.backends) {
    options.backends.push_back({.name = backend.name,
                                .location = backend.path,
                                .backend = make_directory_backend(real_disk(), backend.path),
                                .capacity = backend.capacity,
                                .domains = backend.domains,
                                .max_connections = backend.max_connections});
  }
  return options;
}

Error blame_key(const Config& config, const Error& error) {
  if (error.fault != Fault::foreign) return error;
  return fail(
             Fault::invalid,
             "{}: {} is the wrong key: {}. Point key_file at this volume's key, and state_dir at a "
             "folder of its own. Nothing was changed.",
             config.path, quote(config.key_file), error.message)
      .error();
}

}  // namespace strewfs
