#include "fs/volume/local_catalog.h"

#include "base/envelope.h"
#include "base/log.h"
#include "base/text.h"
#include "catalog/consistency.h"
#include "catalog/database.h"
#include "catalog/integrity.h"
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
  if (sound.error().fault == Fault::corrupt) {
    local.distrust(sound.error().message);
  } else if (sound.error().fault != Fault::not_found) {
    return Failure(sound.error());
  }
  return local;
}

void LocalCatalog::distrust(const std::string& why) {
  database_.reset();
  head_ = {};
  holds_unshipped_ = false;
  damaged_ = true;
  log::warning("the local catalog is damaged and will not be used: {}", why);
}

sql::Connection& LocalCatalog::database() {
  if (!database_) abort_on_bug("a sound catalog", std::source_location::current());
  return *database_;
}

replica::RecordId LocalCatalog::acknowledged() const {
  if (head_is_own_ && sound()) return replica::id_of(head_);
  // A record that was only read may never have reached a quorum, but the one before it did.
  const bool is_shared =
      options_->cluster || options_->founds_cluster != 0 || options_->overrules_cluster;
  if (!is_shared) return replica::predecessor_of(head_);

  // The machines of a cluster apply records from etcd, up to this many before they are stored.
  constexpr std::uint64_t kMostUnstored = 17;
  const Position stored{head_.position().epoch, excess(head_.sequence(), kMostUnstored)};
  return {stored.sequence > head_.header.continues.sequence ? stored : head_.header.continues};
}

Result<bool> LocalCatalog::matches_log(replica::Archive& archive) {
  Disk& disk = *options_->disk;
  const std::string path = folder().incoming_catalog();
  TRY(disk.make_folders(folder().incoming()));
  replica::Chain chain(archive, head_);
  TRY(replica::rebuild(disk, path, chain, options_->progress));
  sql::Connection rebuilt = TRY(open_database(disk, path, volume_id(options_->key)));
  if (TRY(Outbox(rebuilt).head()).hash != head_.hash)
    return fail(Fault::not_found, "the backends have another record {}", head_.sequence());
  TRY(rebuilt.transact([&] { return Outbox(database()).replay_into(rebuilt); }));
  return has_same_files(database(), rebuilt);
}

Status LocalCatalog::verify(replica::Archive& archive) {
  if (!sound() || head_.sequence() == 0 || TRY(has_digest(database()))) return {};
  log::info("comparing the local catalog with the backends, since release 0.1 last wrote it");
  const Result<bool> matches = matches_log(archive);
  std::ignore = remove_database(*options_->disk, folder().incoming_catalog());  // It is scratch.
  if (!matches) {
    log::warning("cannot compare them: {}", matches.error().message);
  } else if (!*matches) {
    distrust("it differs from what the backends have, as after a backup is copied over state_dir");
  } else if (const Status stored = store_digest(database()); !stored) {
    log::warning("the next mount has to compare them again: {}", stored.error().message);
  }
  return {};
}

Status LocalCatalog::accept_unverified() {
  if (!sound() || TRY(has_digest(database()))) return {};
  const std::vector<std::string> broken = TRY(find_inconsistencies(database()));
  if (broken.empty()) return store_digest(database());
  distrust(broken.front());
  return {};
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
  database_ = TRY(open_database(*options_->disk, folder().catalog(), volume_id(options_->key)));
  TRY(read());
  if (aside.empty()) return {};
  const char* worth = "delete it when you like";
  if (!rescued) worth = "any changes that it had not shipped are only there";
  if (disowned)
    worth =
        "it has SYNCED CHANGES THAT THE VOLUME NOW LACKS, as after `reform --force` or `--keep`";
  log::warning("the old local catalog is kept in {}; {}", quote(aside), worth);
  return {};
}

}  // namespace strewfs
