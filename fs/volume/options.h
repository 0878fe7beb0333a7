#pragma once

#include <optional>
#include <string>
#include <vector>

#include "backends/member.h"
#include "base/disk.h"
#include "catalog/cluster/settings.h"
#include "catalog/replica/archivist.h"
#include "catalog/replica/history.h"
#include "catalog/replica/restore.h"
#include "fs/keeper/settings.h"
#include "fs/store/store.h"
#include "fs/volume/handles.h"
#include "fs/volume/references.h"

namespace strewfs {

enum class Access : std::uint8_t {
  write,
  follow,   // Read-only, keeping up with the writer.
  inspect,  // Read-only, as it is when opened.
};

// Which history to go on from, where the backends or state_dir hold more than one.
struct KeepStateDir {};
struct KeepBackend {
  std::string name;
};
struct KeepRecord {
  std::uint64_t sequence = 0;  // The last one before a gap in the log.
};
struct KeepEpoch {
  Epoch epoch;  // Up to its newest record.
};
using Keep = std::variant<KeepStateDir, KeepBackend, KeepRecord, KeepEpoch>;

// Accepts that the catalog's replicas which are offline are lost for good.
struct Reform {
  std::vector<std::string> replace;  // Backends that have lost their marker, and start anew.
  bool force = false;                // Even if the newest changes may be lost with them.
  std::optional<Keep> keep;          // Whatever only other histories have is dropped.
};

// What the kernel knows of a volume, which lasts as long as the mount does.
struct Continuity {
  References references;
  Handles handles;
};

struct VolumeOptions {
  Disk* disk = &real_disk();  // Where state_dir is.
  std::string state_dir;
  Key key;
  std::vector<MemberSetup> backends;
  StoreOptions store;
  Durability fsync = Durability::backends;
  Duration io_timeout = std::chrono::seconds(60);
  replica::Archivist::Settings history{.keep_history = std::chrono::days(1)};
  std::optional<KeeperSettings> keeper;  // Without one, nothing observes or mends a writer.
  std::optional<cluster::Settings> cluster;

  Access access = Access::write;
  bool take_over = false;
  std::optional<Reform> reform;
  std::optional<replica::Moment> at;  // Read-only, and with a state_dir that holds nothing else.
  replica::Progress progress = [](std::uint64_t, std::uint64_t) {};  // Of a recovery.

  std::shared_ptr<Continuity> continuity;  // Of a machine that is rejoining its cluster.
  bool overrules_cluster = false;          // One writer may take the volume from a cluster.
  std::uint64_t founds_cluster = 0;        // It claims the volume for the etcd with this id.
};

}  // namespace strewfs
