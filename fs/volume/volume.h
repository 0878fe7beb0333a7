#pragma once

#include <atomic>
#include <memory>
#include <thread>

#include "fs/keeper/keeper.h"
#include "fs/volume/attributes.h"
#include "fs/volume/files.h"
#include "fs/volume/open_files.h"
#include "fs/volume/opening.h"
#include "fs/volume/tree.h"

namespace strewfs {

class Reaper;

// An open volume: a POSIX filesystem as a plain class, with no kernel involved. Destroying it
// without `close` abandons what is not synced, as a crash would. Safe to call from many threads.
class Volume {
 public:
  // The caller makes sure that no one else uses state_dir. See open_catalog for what can happen.
  [[nodiscard]] static Result<std::unique_ptr<Volume>> open(const VolumeOptions& options);

  Volume(const Volume&) = delete;
  Volume& operator=(const Volume&) = delete;
  ~Volume();

  [[nodiscard]] Tree& tree() { return tree_; }
  [[nodiscard]] Attributes& attributes() { return attributes_; }
  [[nodiscard]] Files& files() { return files_; }
  [[nodiscard]] References& references() { return open_.continuity->references; }
  [[nodiscard]] Handles& handles() { return open_.continuity->handles; }

  // Only in a cluster.
  [[nodiscard]] OpenFiles& open_files() { return *open_files_; }

  // False if it was opened for reading, or has been taken over. Changes then give EROFS.
  [[nodiscard]] bool writable() const { return gate_.is_open(); }

  // Whether it is read-only, and keeps up with a writer.
  [[nodiscard]] bool follows() const { return open_.follower != nullptr; }

  // Makes every earlier change, to any file, as durable as the `fsync` option says. As on a local
  // disk, the first call after data was lost on its way out fails, with all that wait beside it.
  [[nodiscard]] Status fsync(Handle handle = 0);

  // Waits until every earlier change is that durable.
  [[nodiscard]] Status sync(Durability durability = Durability::backends) {
    return sync(durability, options_.io_timeout);
  }

  // The last sync, which also lets other machines mount. It does not wait long for backends that
  // are down: the data is then safe in state_dir, and the next mount uploads it.
  [[nodiscard]] Status close();

  // Takes over the backends, the target and the keeper's settings of `options`. New backends join;
  // so does a blank one under the name `replace`, which must be one. The rest needs a new mount.
  [[nodiscard]] Status reconfigure(const VolumeOptions& options, const std::string& replace = {});

  // Null unless it is the writer, and has one.
  [[nodiscard]] Keeper* keeper() const { return keeper_.get(); }

  // For reports. The options are those that it was opened with.
  [[nodiscard]] const VolumeOptions& options() const { return options_; }
  [[nodiscard]] const OpenCatalog& replication() const { return open_; }
  [[nodiscard]] Fleet& fleet() const { return *open_.fleet; }
  [[nodiscard]] Catalog& catalog() const { return *open_.catalog; }
  [[nodiscard]] Store& store() { return *store_; }

  // The last record that it has stored or shows.
  [[nodiscard]] Head head() const;

  // Who has taken it over, and where its unshipped files go.
  [[nodiscard]] std::optional<Error> fenced() const;

  // Whether some backend, or etcd, does not answer.
  [[nodiscard]] bool is_hindered() const;

  // Whether it has lost its lease in a cluster. It then takes no more changes, and is of no use
  // but to `withdraw`.
  [[nodiscard]] bool has_lapsed() const;

  // Ends the background work, and the jobs that wait for it.
  void stop_upkeep();

  // Rescues what it has not synced, and tells the handles. Returns the options to rejoin with. No
  // other call may be under way.
  [[nodiscard]] VolumeOptions withdraw();

 private:
  Volume(VolumeOptions options, OpenCatalog open, std::unique_ptr<Store> store);

  [[nodiscard]] Status sync(Durability durability, Duration patience);
  [[nodiscard]] Status start_keeper();
  [[nodiscard]] Status take_part();
  void follow_cluster(Reaper& reaper, const std::stop_token& stop);
  [[nodiscard]] std::string rescue_folder() const;
  [[nodiscard]] Status keep_locally();
  [[nodiscard]] Status rescue_unshipped();

  const VolumeOptions options_;
  OpenCatalog open_;
  std::unique_ptr<Store> store_;
  Gate gate_;
  Tree tree_;
  Attributes attributes_;
  Files files_;
  std::unique_ptr<OpenFiles> open_files_;
  std::atomic<std::uint64_t> damage_reported_ = 0;
  std::mutex reconfiguring_;
  VolumeOptions reconfigured_;
  std::unique_ptr<Keeper> keeper_;
  std::jthread attendant_;  // Keeps up with the other machines of a cluster.
  std::jthread rescuer_;    // Waits for a take-over.
};

}  // namespace strewfs
