#pragma once

#include "fs/volume/opening.h"

namespace strewfs {

// As open_catalog, for a writer whose options name a cluster. If etcd does not have the volume's
// log, it first forms the cluster from what the backends have. Changes that an earlier stay left in
// state_dir are rescued. It fails where etcd or the catalog's quorum cannot be reached.
[[nodiscard]] Result<OpenCatalog> join_cluster(const VolumeOptions& options);

// Makes it a volume for one writer again. It fails while any machine has it mounted; with `force`
// etcd is not asked, and such machines are fenced.
[[nodiscard]] Status leave_cluster(const VolumeOptions& options, bool force);

}  // namespace strewfs
