#pragma once

#include <memory>

#include "fs/volume/attributes.h"
#include "fs/volume/files.h"
#include "fs/volume/options.h"
#include "fs/volume/tree.h"

namespace strewfs {

// An open volume: a POSIX filesystem as a plain class, with no kernel involved. Destroying it
// without `close` abandons what is not synced, as a crash would. Safe to call from many threads.
class Volume {
 public:
  // The caller makes sure that no one else uses state_dir. Backends that are down do not stop it.
  [[nodiscard]] static Result<std::unique_ptr<Volume>> open(const VolumeOptions& options);

  [[nodiscard]] Tree& tree() { return tree_; }
  [[nodiscard]] Attributes& attributes() { return attributes_; }
  [[nodiscard]] Files& files() { return files_; }
  [[nodiscard]] References& references() { return references_; }

  // Makes every earlier change, to any file, as durable as the `fsync` option says. As on a local
  // disk, the first call after data was lost on its way out fails.
  [[nodiscard]] Status fsync();

  // Waits until every earlier change is that durable.
  [[nodiscard]] Status sync(Durability durability = Durability::backends) {
    return store_->committer().sync(durability, options_.io_timeout);
  }

  // The last sync. It does not wait long for backends that are down: the data is then safe in
  // state_dir, and the next mount uploads it.
  [[nodiscard]] Status close();

  // For reports.
  [[nodiscard]] const VolumeOptions& options() const { return options_; }
  [[nodiscard]] Fleet& fleet() { return *fleet_; }
  [[nodiscard]] Catalog& catalog() { return *catalog_; }
  [[nodiscard]] Store& store() { return *store_; }

 private:
  Volume(VolumeOptions options, std::unique_ptr<Fleet> fleet, std::unique_ptr<Catalog> catalog,
         std::unique_ptr<Store> store);

  const VolumeOptions options_;
  std::unique_ptr<Fleet> fleet_;
  std::unique_ptr<Catalog> catalog_;
  std::unique_ptr<Store> store_;
  Gate gate_;
  References references_;
  Tree tree_;
  Attributes attributes_;
  Files files_;
};

}  // namespace strewfs
