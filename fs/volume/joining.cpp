#include "fs/volume/joining.h"

#include "base/envelope.h"
#include "base/log.h"
#include "catalog/cluster/members.h"
#include "catalog/replica/claim.h"
#include "catalog/replica/forks.h"
#include "fs/keeper/expiry_clock.h"
#include "fs/volume/local_catalog.h"
#include "fs/volume/roster.h"
#include "fs/volume/volume.h"

namespace strewfs {
namespace {

using cluster::Session;
using replica::Survey;

// For one writer, on its way into or out of a cluster.
VolumeOptions alone(VolumeOptions options) {
  options.cluster.reset();
  options.continuity = nullptr;
  options.keeper.reset();
  return options;
}

Result<std::unique_ptr<Volume>> open_writable(const VolumeOptions& options) {
  std::unique_ptr<Volume> volume = TRY(Volume::open(options));
  if (!volume->writable()) return fail(Fault::unreachable, "{}", volume->replication().handicap);
  return volume;
}

// Whether etcd's log is the one that the backends have the beginning of.
bool carries_on(const Session& session, const Head& marked, const Survey& found) {
  const std::uint64_t newest = session.look(cluster::newest_posted);
  return marked.position().epoch >= found.highest && newest >= found.head.sequence();
}

// Whether the cluster that holds the volume is this very one, and etcd has lost some or all of it.
// Two that only share an id must not take turns at fencing each other.
bool has_forgotten(const Session& session, const std::optional<Head>& marked, const Survey& found) {
  return found.claim && found.claim->holder.cluster == session.etcd_id() &&
         (!marked || marked->position().epoch == found.highest);
}

// The cluster claims the volume as one writer would, and never releases it.
Status form_cluster(const VolumeOptions& options, Session& session, const Survey& found) {
  const bool is_own = has_forgotten(session, TRY(cluster::marked_archived(session)), found);
  const bool is_claimed = found.claim && found.claim->holder.cluster != 0 && !found.released;
  if (!is_own && options.continuity) {
    return fail(Fault::failed, "the volume has left this cluster; unmount it here");
  }
  if (!is_own && is_claimed && !options.take_over) {
    return fail(Fault::failed,
                "the volume belongs to {}, whose etcd is another. Check `etcd` under [cluster]. If "
                "that one is lost for good, mount with --take-over.",
                replica::describe(found.claim->holder));
  }
  if (!is_claimed && !options.take_over) {
    TRY(replica::check_vacant(found,
                              TRY(StateFolder(*options.disk, options.state_dir).identity())));
  }
  log::info("{}", is_claimed ? "etcd lacks the volume; forming its cluster anew from the backends"
                             : "forming a cluster; from now on every writer needs [cluster]");
  TRY(cluster::evict(session, [](const cluster::Machine&) { return true; }));
  TRY(cluster::erase_log(session));

  VolumeOptions founder = alone(options);
  founder.overrules_cluster = true;
  founder.founds_cluster = session.etcd_id();
  const std::unique_ptr<Volume> volume = TRY(open_writable(founder));
  TRY(volume->sync());
  TRY(volume->close());
  const std::uint64_t ids = std::max(volume->catalog().next_id(IdSeries::inodes),
                                     volume->catalog().next_id(IdSeries::packs));
  TRY(cluster::number_sessions_from(session, (ids >> kSessionShift) + 1));
  return cluster::begin_log(session, volume->head());
}

// Returns this machine's session.
Result<std::uint64_t> come_in(const VolumeOptions& options, Session& session, Fleet& fleet) {
  const replica::Holder self = TRY(StateFolder(*options.disk, options.state_dir).identity());
  // This process holds state_dir, so the one that had it is gone. A cloned machine has its id.
  TRY(cluster::evict(session, [&](const cluster::Machine& machine) {
    return machine.holder.state == self.state && machine.holder.host == self.host;
  }));
  TRY(cluster::enter(session, session.deadline() + options.cluster->lease));
  const Survey found = TRY(survey_for_writing(fleet, options.key));
  TRY(session.refresh(session.deadline()));
  const std::optional<Head> marked = TRY(cluster::marked_archived(session));
  if (!marked || !carries_on(session, *marked, found)) TRY(form_cluster(options, session, found));
  return cluster::enrol(session, self);
}

// Commits of an earlier stay cannot be posted any more: their leases are gone.
Result<Head> bring_up_to_date(const VolumeOptions& options, Fleet& fleet, const Head& stored) {
  LocalCatalog local = TRY(LocalCatalog::inspect(options));
  replica::Archive archive(fleet, options.key, replica::vetted_members(fleet));
  archive.prefer(stored.header.membership.ids());
  TRY(local.verify(archive));
  TRY(local.accept_unverified());
  replica::Chain chain(archive, stored);
  TRY(local.bring_to(chain, fleet));
  if (local.holds_unshipped()) TRY(local.replace(chain, fleet));
  return local.head();
}

}  // namespace

Result<OpenCatalog> join_cluster(const VolumeOptions& options) {
  TRY(options.disk->make_folders(options.state_dir));
  OpenCatalog open{std::make_unique<Fleet>(options.backends, options.key, options.io_timeout)};
  open.node = std::make_unique<cluster::Node>();
  cluster::Node& node = *open.node;
  Result<std::unique_ptr<Session>> opened =
      Session::open(*options.cluster, options.key, options.io_timeout);
  if (!opened) {
    return fail(opened.error().fault, "{}\nWithout etcd, the volume mounts with --read-only.",
                opened.error().describe());
  }
  node.session = std::move(*opened);
  Session& session = *node.session;
  const std::uint64_t number = TRY(come_in(options, session, *open.fleet));

  const Head marked = TRY(cluster::marked_archived(session)).value_or(Head{});
  node.archiver = std::make_unique<cluster::Archiver>(session, *open.fleet, marked);
  TRY(node.archiver->await(session.look(cluster::newest_posted), session.deadline()));
  open.head = TRY(bring_up_to_date(options, *open.fleet, node.archiver->head()));

  const StateFolder folder(*options.disk, options.state_dir);
  ExpiryClock::note_mount(*options.disk, folder.clock(), open.head);
  open.catalog = TRY(Catalog::open(*options.disk, folder.catalog(), volume_id(options.key)));
  TRY(recall_roster(*open.catalog, *open.fleet));
  open.continuity = options.continuity ? options.continuity : open.continuity;
  node.log = TRY(cluster::SharedLog::start(
      session, *node.archiver, *open.catalog, *open.fleet,
      {number, open.head, options.history, [continuity = open.continuity](const auto& changed) {
         continuity->references.note_changed(changed);
       }}));
  node.leases = std::make_unique<cluster::Leases>(session, *node.log);
  node.locks = std::make_unique<cluster::Locks>(session);
  open.catalog->share(*node.leases, number);
  return open;
}

Status leave_cluster(const VolumeOptions& options, bool force) {
  if (!force) {
    VolumeOptions member = options;
    member.keeper.reset();
    const std::unique_ptr<Volume> volume = TRY(Volume::open(member));
    Session& session = *volume->replication().node->session;
    TRY(cluster::enter(session, session.deadline()));
    for (const cluster::Machine& machine : cluster::machines(session)) {
      if (machine.lease == session.lease()) continue;
      return fail(Fault::failed, "{} still has the volume mounted. Unmount it everywhere first.",
                  replica::describe(machine.holder));
    }
    TRY(volume->replication().node->log->catch_up(session.deadline()));
    TRY(volume->close());
    // Its own archiver may end the session at the sight of that; and what stays does no harm.
    std::ignore = cluster::erase_log(session);
  }
  VolumeOptions single = alone(options);
  single.overrules_cluster = true;
  return TRY(open_writable(single))->close();
}

}  // namespace strewfs
