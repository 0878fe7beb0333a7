#include "fs/volume/local_catalog.h"

#include "base/envelope.h"
#include "base/log.h"
#include "base/text.h"
#include "catalog/database.h"
#include "catalog/outbox.h"
#include "fs/volume/rescue.h"
#include "fs/volume/roster.h"

namespace strewfs {
namespace {

Status rescue_from_state(const VolumeOptions& options, const StateFolder& folder, Fleet& fleet) {
  if (TRY(options.disk->read_file(folder.catalog(), 0, 1)).size() == 0) {
    return fail(Fault::corrupt, "its catalog is empty");
  }
  const auto catalog = TRY(Catalog::open(*options.disk, folder.catalog(), volume_id(options.key)));
  TRY(recall_roster(*catalog, fleet));
  const auto store = TRY(Store::open(*options.disk, folder.current(), *catalog, fleet, options.key,
                                     options.store, nullptr));
  return rescue(*catalog, store->contents(), folder);
}

}  // namespace

Result<LocalCatalog> LocalCatalog::inspect(const VolumeOptions& options) {
  LocalCatalog local(options);
  const Status sound = local.read();
  if (sound) return local;
  local.database_.reset();
  local.head_ = {};
  local.holds_unshipped_ = false;
  if (sound.error().fault == Fault::corrupt) {
    local.damaged_ = true;
    log::warning("the local catalog is damaged and will not be used: {}", sound.error().message);
  } else if (sound.error().fault != Fault::not_found) {
    return Failure(sound.error());
  }
  return local;
}

Status LocalCatalog::read() {
  if (!database_)
    database_ =
        TRY(open_checked_database(*options_->disk, folder().catalog(), volume_id(options_->key)));
  Outbox outbox(*database_);
  head_ = TRY(outbox.head());
  head_is_own_ = TRY(outbox.head_is_own());
  holds_unshipped_ = TRY(outbox.holds_unshipped());
  if (head_.header.membership.replicas.empty())
    return fail(Fault::corrupt, "it was never finished");
  return {};
}

Result<bool> LocalCatalog::bring_to(replica::Chain& chain, Fleet& fleet) {
  if (sound()) {
    const Result<bool> reached = replica::advance(*database_, chain, options_->progress);
    TRY(read());
    if (reached && *reached) return true;
    // A snapshot may lead past a gap.
    if (!reached && reached.error().fault != Fault::not_found) return Failure(reached.error());
  }
  TRY(replace(chain, fleet));
  return false;
}

Status LocalCatalog::replace(replica::Chain& chain, Fleet& fleet) {
  if (options_->access != Access::inspect && !options_->at)
    log::info("recovering the catalog from the backends");
  TRY(options_->disk->make_folders(folder().incoming()));
  TRY(replica::rebuild(*options_->disk, folder().incoming_catalog(), chain, options_->progress));
  const bool was_sound = sound();
  const bool is_shared = options_->cluster || options_->founds_cluster != 0;
  const bool disowned = was_sound && (head_is_own_ || is_shared || options_->overrules_cluster) &&
                        head_.sequence() >= chain.head().header.floor &&
                        !chain.contains(head_.position());
  close();
  const Status rescued =
      holds_unshipped_ || damaged_ ? rescue_from_state(*options_, folder(), fleet) : Status{};
  // In a cluster the others go on, and collect what a later try would need.
  if (!rescued && is_shared) log::warning("{}", rescued.error().describe());
  if (!rescued && was_sound && !is_shared) {
    return fail(Fault::failed,
                "cannot rescue the changes that this machine never shipped: {}. Mend that and "
                "mount again; to go on without them, move {} elsewhere.",
                rescued.error().message, quote(folder().current()));
  }
  const std::string aside = TRY(folder().install_incoming());
  TRY(read());
  if (aside.empty()) return {};
  const char* worth = "delete it when you like";
  if (!rescued) worth = "any changes that it had not shipped are only there";
  if (disowned)
    worth = "it has SYNCED CHANGES THAT THE VOLUME NOW LACKS, as after `reform --force`";
  log::warning("the old local catalog is kept in {}; {}", quote(aside), worth);
  return {};
}

}  // namespace strewfs
