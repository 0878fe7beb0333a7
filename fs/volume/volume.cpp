#include "fs/volume/volume.h"

#include "base/envelope.h"
#include "base/log.h"
#include "base/text.h"
#include "fs/volume/roster.h"

namespace strewfs {

using namespace std::chrono_literals;

Result<std::unique_ptr<Volume>> Volume::open(const VolumeOptions& options) {
  if (!options.disk->open(options.catalog_path(), Disk::Mode::read)) {
    return fail(Fault::failed, "state_dir {} has no catalog", quote(options.state_dir));
  }
  auto catalog = TRY(Catalog::open(*options.disk, options.catalog_path(), volume_id(options.key)));
  if (!catalog->read([](const View& view) { return view.inode(kRootInode); })) {
    return fail(Fault::corrupt, "the catalog in {} is empty or damaged", quote(options.state_dir));
  }
  auto fleet = std::make_unique<Fleet>(options.backends, options.key, options.io_timeout);
  fleet->check_all(5s);
  TRY(update_roster(*catalog, *fleet, options.key));
  if (const std::string problems = fleet->describe_problems(); !problems.empty()) {
    log::warning("some backends are offline:{}", problems);
  }
  auto store = TRY(
      Store::open(*options.disk, options.state_dir, *catalog, *fleet, options.key, options.store));
  std::unique_ptr<Volume> volume(
      new Volume(options, std::move(fleet), std::move(catalog), std::move(store)));
  for (const InodeId orphan : TRY(volume->catalog_->orphans())) {
    TRY(volume->gate_.enter(Gate::Need::nothing));
    volume->references_.orphan(orphan);
  }
  return volume;
}

Volume::Volume(VolumeOptions options, std::unique_ptr<Fleet> fleet,
               std::unique_ptr<Catalog> catalog, std::unique_ptr<Store> store)
    : options_(std::move(options)),
      fleet_(std::move(fleet)),
      catalog_(std::move(catalog)),
      store_(std::move(store)),
      gate_(*store_),
      references_(store_->contents()),
      tree_(*catalog_, gate_, references_),
      attributes_(*catalog_, gate_, store_->contents()),
      files_(gate_, *store_) {}

Status Volume::fsync() {
  TRY(sync(options_.fsync));
  return store_->check_intact(true);
}

Status Volume::close() {
  Committer& committer = store_->committer();
  const Status saved =
      committer.sync(Durability::backends, std::min<Duration>(options_.io_timeout, 3s));
  if (saved) return store_->check_intact(false);

  const Instant deadline = SteadyClock::now() + options_.io_timeout;
  Status kept = sync(Durability::local);
  for (; !kept && SteadyClock::now() < deadline; kept = sync(Durability::local)) {
    std::this_thread::sleep_for(250ms);
  }
  if (!kept) return Failure(kept.error().within("the changes since the last fsync are LOST"));
  return Failure(
      saved.error().within("not everything is on the backends; keep state_dir and mount again"));
}

}  // namespace strewfs
