#include <sys/stat.h>

#include "fs/cli/commands.h"
#include "fs/cli/open_volume.h"
#include "fs/cli/output.h"
#include "fs/mount/state_lock.h"
#include "fs/volume/joining.h"

namespace strewfs {

Result<Exit> run_cluster_leave(const ClusterLeaveArguments& arguments) {
  const Config config = TRY(load_config(arguments.volume.config));
  if (!config.cluster && !arguments.force) {
    return fail(Fault::invalid,
                "{} has no [cluster], so etcd cannot be asked who has the volume mounted. Put it "
                "back for this step; or, if etcd is gone for good, add --force.",
                config.path);
  }
  const VolumeOptions options =
      TRY(volume_options(config, TRY(load_key(config, arguments.volume))));
  umask(S_IRWXG | S_IRWXO);
  const Descriptor lock = TRY(lock_state_dir(config.state_dir, config.io_timeout));
  if (const Status left = leave_cluster(options, arguments.force); !left) {
    return Failure(blame_key(config, left.error()));
  }
  fmt::print(
      "The volume has left its cluster. Remove [cluster] from every config; a mount that still has "
      "it forms the cluster again.\n");
  return Exit::success;
}

}  // namespace strewfs
