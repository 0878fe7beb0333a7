#include "fs/store/store.h"

#include <algorithm>

#include "fs/store/blocks.h"

namespace strewfs {
namespace {

// Smaller where the code multiplies the bytes many times, to bound the memory of an upload. Smaller
// too on small backends: a full volume can compact a pack only if its copy fits into the headroom.
std::uint64_t pack_size_for(CodeSpec code, std::uint64_t largest, std::uint64_t headroom) {
  constexpr std::uint64_t kSmallestPack = 384 * kKiB;
  constexpr std::uint64_t kMostFragmentBytes = 32 * kMiB;
  const std::uint64_t size = std::min({largest, kMostFragmentBytes * code.k / code.n,
                                       std::max(headroom * code.k / 3, kSmallestPack)});
  return round_up(size, kBlockSize);
}

}  // namespace

Result<std::unique_ptr<Store>> Store::open(Disk& disk, const std::string& folder, Catalog& catalog,
                                           Fleet& fleet, const Key& volume_key,
                                           const StoreOptions& options, Log* log) {
  const std::vector<SpooledPack> spooled = TRY(catalog.spooled_packs());
  const Usage usage = TRY(catalog.usage());
  auto spool = std::make_unique<Spool>(disk, folder);
  if (log != nullptr) TRY(spool->open(spooled));
  return std::unique_ptr<Store>(new Store(disk, folder, std::move(spool), spooled, usage, catalog,
                                          fleet, volume_key, options, log));
}

Store::Store(Disk& disk, const std::string& folder, std::unique_ptr<Spool> spool,
             const std::vector<SpooledPack>& spooled, const Usage& usage, Catalog& catalog,
             Fleet& fleet, const Key& volume_key, const StoreOptions& options, Log* log)
    : spool_(std::move(spool)),
      journal_(disk, folder + "/uploads"),
      placer_(fleet, options.policy, usage.stored_bytes()),
      staging_(
          catalog, *spool_,
          [this, largest = options.pack_size](FileTarget target) {
            return pack_size_for(placer_.usual_code(target), largest, placer_.headroom());
          },
          spooled, [this] { committer_->wake(); }),
      admission_(staging_, *spool_, placer_, fleet, options.spool_size),
      reader_(catalog, staging_, fleet, volume_key, options.reads),
      contents_(catalog, staging_, admission_, reader_, options.compress) {
  if (log == nullptr) return;
  committer_.emplace(
      Committer::Needs{catalog, contents_, staging_, *spool_, admission_, reader_, journal_, *log},
      fleet.io_timeout());
  uploader_.emplace(staging_, *spool_, placer_, fleet, journal_, volume_key, log->epoch());
}

Status Store::check_intact(std::uint64_t known) const {
  if (damaged_packs() <= known) return {};
  return fail(Fault::corrupt,
              "some data was damaged on this machine before it was saved; see the log");
}

}  // namespace strewfs
