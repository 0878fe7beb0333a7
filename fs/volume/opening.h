#pragma once

#include <memory>
#include <string>

#include "catalog/cluster/node.h"
#include "catalog/replica/follower.h"
#include "catalog/replica/shipper.h"
#include "fs/volume/options.h"

namespace strewfs {

// A volume's catalog, in step with its replicas, and what keeps it so.
struct OpenCatalog {
  std::unique_ptr<Fleet> fleet;
  std::unique_ptr<Catalog> catalog;
  std::unique_ptr<replica::Shipper> shipper;    // Null unless it is the one writer.
  std::unique_ptr<cluster::Node> node;          // Null unless it is one of several.
  std::unique_ptr<replica::Follower> follower;  // Null unless it follows.
  Head head;                                    // When it was opened; with `at`, that moment.
  bool after_crash = false;                     // The writer before did not end cleanly.
  bool holds_unshipped = false;  // In a catalog that is not the writer's, and so cannot ship them.
  std::string handicap;  // Why it is read-only though writing was asked for, or may be stale.
  std::shared_ptr<Continuity> continuity = std::make_shared<Continuity>();

  // Null unless it writes.
  [[nodiscard]] replica::Writer* log() const {
    return node ? node->log.get() : static_cast<replica::Writer*>(shipper.get());
  }
};

// Recovers the catalog if state_dir lacks it or cannot be trusted, and claims the volume for a
// writer. A writer whose backends cannot hold a quorum gets a read-only volume, provided that it
// has a sound catalog or can be sure of the newest. Fault::foreign for the wrong key.
[[nodiscard]] Result<OpenCatalog> open_catalog(const VolumeOptions& options);

// Finds the head of the log, for reading. It warns if that may be stale.
[[nodiscard]] Result<replica::Survey> survey_for_reading(Fleet& fleet, const Key& volume_key);

// The same, but it fails unless the head is sure and a quorum answers. The log may be empty.
[[nodiscard]] Result<replica::Survey> survey_for_writing(Fleet& fleet, const Key& volume_key);

}  // namespace strewfs
