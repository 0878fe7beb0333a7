#include "fs/volume/create.h"

#include "base/envelope.h"
#include "base/text.h"

namespace strewfs {
namespace {

Status about(const MemberSetup& backend, const Status& status) {
  if (status) return {};
  return Failure(status.error().within(
      fmt::format("backend {} at {}", quote(backend.name), quote(backend.location))));
}

Status write_first_catalog(const VolumeOptions& options, const Caller& owner,
                           const std::vector<KnownBackend>& backends) {
  TRY(options.disk->make_folders(options.state_dir));
  const auto catalog =
      TRY(Catalog::open(*options.disk, options.catalog_path(), volume_id(options.key)));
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
  return catalog->commit({});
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
  std::ignore = options.disk->remove(options.catalog_path());
}

}  // namespace

Status create_volume(const VolumeOptions& options, const Caller& owner,
                     const std::function<Status()>& save_key) {
  const auto earlier = options.disk->open(options.catalog_path(), Disk::Mode::read);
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
  if (!written) take_back(options);
  return written;
}

}  // namespace strewfs
