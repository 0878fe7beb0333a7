#include "fs/volume/create.h"

#include "backends/gather.h"
#include "backends/reserve.h"
#include "base/envelope.h"
#include "base/log.h"
#include "base/text.h"
#include "catalog/database.h"
#include "fs/volume/state_folder.h"
#include "fs/volume/volume.h"

namespace strewfs {
namespace {

Status about(const MemberSetup& backend, const Status& status) {
  if (status) return {};
  return Failure(status.error().within(
      fmt::format("backend {} at {}", quote(backend.name), quote(backend.location))));
}

Status write_first_catalog(const VolumeOptions& options, const Caller& owner,
                           const std::vector<KnownBackend>& backends) {
  Fleet fleet(options.backends, options.key, options.io_timeout);
  fleet.check_all(options.io_timeout);
  if (fleet.online().size() != backends.size()) {
    return fail(Fault::unreachable, "not every backend keeps what it is given{}",
                fleet.describe_problems());
  }
  const Head empty_log{{.membership = options.store.policy.membership(fleet, {}, {})}};

  StateFolder folder(*options.disk, options.state_dir);
  TRY(options.disk->make_folders(folder.incoming()));
  TRY(remove_database(*options.disk, folder.incoming_catalog()));
  auto catalog =
      TRY(Catalog::open(*options.disk, folder.incoming_catalog(), volume_id(options.key)));
  catalog->acknowledge(empty_log, 0);
  const Timestamp now = Timestamp::now();
  TRY(catalog->mutate([&](Transaction& transaction) {
    transaction.put(Inode{.id = kRootInode,
                          .mode = S_IFDIR | 0755,
                          .uid = owner.uid,
                          .gid = owner.gid,
                          .links = 2,
                          .atime = now,
                          .mtime = now,
                          .ctime = now,
                          .parent = kRootInode});
    for (const KnownBackend& backend : backends) transaction.put(backend);
    return Status{};
  }));
  catalog->freeze();
  TRY(catalog->commit({}));
  catalog.reset();
  TRY(folder.install_incoming());

  // Best effort: the keeper fills those that this could not.
  Gather<void> reserves(options.io_timeout);
  for (Member* member : fleet.online()) {
    if (!empty_log.header.membership.ids().contains(member->id())) continue;
    reserves.ask(*member, 0, [key = options.key](Backend& backend, const std::stop_token& stop) {
      return fill_reserve(backend, key, kSmallestReserve, stop);
    });
  }
  while (reserves.next()) {
  }
  return {};
}

Status write_volume(const VolumeOptions& options, const Caller& owner) {
  std::vector<KnownBackend> marked;
  for (const MemberSetup& setup : options.backends) {
    const BackendId id = marked.emplace_back(new_backend_id(), setup.name, setup.location).id;
    TRY(about(setup, write_marker(*setup.backend, options.key, id, {})));
  }
  return write_first_catalog(options, owner, marked);
}

// Best effort: the failure that led here is the one to report.
void take_back(const VolumeOptions& options) {
  for (const MemberSetup& setup : options.backends) {
    if (read_marker(*setup.backend, options.key, {})) {
      std::ignore = setup.backend->remove(kMarkerName, {});
    }
  }
}

}  // namespace

Status create_volume(const VolumeOptions& options, const Caller& owner,
                     const std::function<Status()>& save_key) {
  const auto earlier = options.disk->list(StateFolder(*options.disk, options.state_dir).current());
  if (!earlier && earlier.error().fault != Fault::not_found) return Failure(earlier.error());
  if (earlier) {
    return fail(Fault::exists,
                "state_dir {} already holds a volume, which is never overwritten; choose another",
                quote(options.state_dir));
  }
  for (const MemberSetup& setup : options.backends) {
    TRY(about(setup, check_unused(*setup.backend, {})));
  }
  TRY(save_key());
  const Status written = write_volume(options, owner);
  if (!written) {
    take_back(options);
    return written;
  }
  // The volume exists from here on. Its first mount ships the catalog if this cannot.
  VolumeOptions brief = options;
  brief.keeper.reset();
  brief.cluster.reset();
  const auto volume = Volume::open(brief);
  if (const Status shipped = volume ? (*volume)->close() : Failure(volume.error()); !shipped) {
    log::warning("the catalog is not on the backends yet: {}", shipped.error().message);
  }
  return {};
}

}  // namespace strewfs
