#include "fs/volume/volume.h"

#include "base/interruption.h"
#include "base/log.h"
#include "base/pause.h"
#include "base/text.h"
#include "fs/keeper/open_views.h"
#include "fs/volume/joining.h"
#include "fs/volume/reaper.h"
#include "fs/volume/report.h"
#include "fs/volume/rescue.h"
#include "fs/volume/roster.h"
#include "fs/volume/warnings.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

// Another machine may have to wait until all of it is uploaded.
constexpr std::uint64_t kLargestSharedSpool = 256 * kMiB;

}  // namespace

Result<std::unique_ptr<Volume>> Volume::open(const VolumeOptions& options) {
  const bool joins =
      options.cluster && options.access == Access::write && !options.at && !options.reform;
  OpenCatalog open = TRY(joins ? join_cluster(options) : open_catalog(options));
  if (const std::string problems = open.fleet->describe_problems();
      !problems.empty() && open.handicap.empty()) {
    log::warning("some backends are offline:{}", problems);
  }
  StoreOptions storing = options.store;
  if (joins) storing.spool_size = std::min(storing.spool_size, kLargestSharedSpool);
  auto store =
      TRY(Store::open(*options.disk, StateFolder(*options.disk, options.state_dir).current(),
                      *open.catalog, *open.fleet, options.key, storing, open.log()));
  std::unique_ptr<Volume> volume(new Volume(options, std::move(open), std::move(store)));
  if (joins) TRY(volume->take_part());
  if (options.at || options.access == Access::inspect)
    TRY(publish_packs_in_use(*options.disk, options.state_dir, volume->catalog()));
  if (options.keeper && options.access != Access::inspect) TRY(log_config_warnings(*volume));
  if (!volume->writable()) return volume;
  // In a cluster, some machine may have them open.
  for (const InodeId orphan : TRY(volume->catalog().orphans())) {
    if (joins || options.founds_cluster != 0) break;
    TRY(volume->gate_.enter(Gate::Need::nothing));
    volume->references().orphan(orphan);
  }
  if (options.keeper) {
    TRY(volume->start_keeper());
    if (const std::string problem = Standing(*volume).prospect(0).problem; !problem.empty())
      log::warning("{}", problem);
  }
  if (!joins) return volume;
  Reaper reaper(*volume->open_.node, volume->store(), *volume->open_.continuity,
                TRY(volume->catalog().connect()));
  volume->attendant_ = std::jthread(
      [self = volume.get(), reaper = std::move(reaper)](const std::stop_token& stop) mutable {
        self->follow_cluster(reaper, stop);
      });
  return volume;
}

Volume::Volume(VolumeOptions options, OpenCatalog open, std::unique_ptr<Store> store)
    : options_(std::move(options)),
      open_(std::move(open)),
      store_(std::move(store)),
      gate_(*store_, open_.log(), open_.node ? open_.node->leases.get() : nullptr,
            options_.store.spool_size),
      tree_(*open_.catalog, gate_, references()),
      attributes_(*open_.catalog, gate_, store_->contents()),
      files_(*open_.catalog, gate_, *store_),
      reconfigured_(options_) {
  if (!open_.node)
    references().erase_with([this](InodeId id) { return store_->contents().erase(id); });
  if (open_.log() == nullptr) {
    store_->reader().follow_moves([this] { return open_.follower && open_.follower->catch_up(); });
    return;
  }
  rescuer_ = std::jthread([this](const std::stop_token& stop) {
    if (!open_.log()->await_fence(stop)) return;
    log::error("{}", fenced().value_or(Error{}).message);
    if (const Status rescued = rescue_unshipped(); !rescued) {
      log::error("cannot rescue them yet; the next mount tries again: {}", rescued.error().message);
    }
  });
}

Volume::~Volume() {
  rescuer_ = {};
  if (open_.node) open_.node->leases->stop();
}

Status Volume::take_part() {
  cluster::Node& node = *open_.node;
  open_files_ = std::make_unique<OpenFiles>(catalog(), gate_, tree_, handles(), *node.locks);
  store_->reader().follow_moves([&node] { return node.log->look_for_news(); });
  node.leases->start(
      [this] { return store_->committer().sync(Durability::backends, options_.io_timeout); });
  TRY(update_roster(catalog(), fleet(), options_.key, {}));
  // Once the backends know this session's ids, no later one gets them, even if etcd is lost.
  return sync();
}

void Volume::follow_cluster(Reaper& reaper, const std::stop_token& stop) {
  const Interruption interruption([&] { return stop.stop_requested(); });
  std::uint64_t applied = 0;
  const auto tick = [&]() -> Status {
    if (const std::uint64_t now = open_.node->log->applied(); now != applied) {
      TRY(recall_roster(catalog(), fleet()));
      if (keeper_) TRY(keeper_->recall_draining());
      store_->placer().set_stored(TRY(catalog().usage()).stored_bytes());
      applied = now;
    }
    return open_.node->session->is_in_touch() ? reaper.tick() : Status{};
  };
  for (bool has_failed = false; pause(1s, stop) && writable();) {
    const Status done = tick();
    if (!done && !has_failed && writable() && !stop.stop_requested()) {
      log::warning("cannot keep up with the cluster: {}", done.error().describe());
    }
    has_failed = !done;
  }
}

void Volume::stop_upkeep() {
  attendant_ = {};
  if (keeper_) keeper_->stop();
}

bool Volume::is_hindered() const {
  return (open_.node && !open_.node->session->is_in_touch()) ||
         !fleet().describe_problems().empty();
}

bool Volume::has_lapsed() const {
  const auto end = open_.node ? open_.node->session->ended() : std::nullopt;
  return end && !end->is_final;
}

VolumeOptions Volume::withdraw() {
  if (rescuer_.joinable()) rescuer_.join();
  const auto changed = [&]() -> Result<std::map<InodeId, bool>> {
    TRY(keep_locally());
    sql::Connection database = TRY(catalog().connect());
    return Outbox(database).changed_files();
  }();
  std::set<InodeId> spoiled = changed ? open_.node->locks->locked_files() : handles().open_files();
  for (const auto& [id, bytes] : changed.value_or(std::map<InodeId, bool>{})) spoiled.insert(id);
  handles().spoil(spoiled);
  if (!changed) {
    handles().note_loss(changed.error().within("the changes since the last fsync are LOST"));
  } else if (!changed->empty()) {
    handles().note_loss(fail(Fault::failed,
                             "this machine lost its lease with changes that were not synced. The "
                             "files are saved in {}; copy back what you want.",
                             quote(rescue_folder()))
                            .error());
  }
  const std::scoped_lock lock(reconfiguring_);
  VolumeOptions options = reconfigured_;
  options.take_over = false;
  options.continuity = open_.continuity;
  return options;
}

std::string Volume::rescue_folder() const {
  return StateFolder(*options_.disk, options_.state_dir).rescue_folder(head().position().epoch);
}

Status Volume::start_keeper() {
  const StateFolder folder(*options_.disk, options_.state_dir);
  keeper_ = TRY(Keeper::start(
      {*options_.disk, options_.state_dir, folder.current() + "/logbook", folder.clock(), catalog(),
       fleet(), *store_, *open_.log(), options_.key, open_.after_crash, open_.head.header.time},
      *options_.keeper));
  keeper_->watch_health([this] {
    const StatusReport report =
        report_status(*this).value_or(StatusReport{Health::degraded, "the catalog cannot be read"});
    return std::pair<std::string, std::string>(name_of(report.health), report.summary);
  });
  return {};
}

Status Volume::reconfigure(const VolumeOptions& options, const std::string& replace) {
  const std::scoped_lock lock(reconfiguring_);
  // So that what is uploaded by now counts. If it fails, the new config may be the remedy.
  if (writable()) std::ignore = sync(Durability::local);
  TRY(check_departures(options.backends, TRY(catalog().usage()), head().header.membership,
                       fleet()));
  TRY(fleet().reconfigure(options.backends, replace, [&](const std::vector<Member*>& members) {
    return replace.empty() || !writable() ? Status{} : check_blank(members, replace);
  }));
  store_->placer().set_policy(options.store.policy);
  reconfigured_.backends = options.backends;
  reconfigured_.store.policy = options.store.policy;
  if (reconfigured_.keeper) reconfigured_.keeper = options.keeper;
  if (!writable()) return {};
  TRY(update_roster(catalog(), fleet(), options_.key, {replace}));
  if (keeper_ && !replace.empty()) keeper_->forget_history(replace);
  if (keeper_ && options.keeper) keeper_->reconfigure(*options.keeper);
  return sync(Durability::local);
}

Head Volume::head() const {
  if (open_.log() != nullptr) return open_.log()->head();
  return open_.follower && !options_.at ? open_.follower->state().head : open_.head;
}

std::optional<Error> Volume::fenced() const {
  std::optional<Error> fence = open_.log() != nullptr ? open_.log()->fenced() : std::nullopt;
  if (!fence) return std::nullopt;
  fence->message +=
      fmt::format(". This mount {}. Any files that it had not shipped are saved to {}.",
                  has_lapsed() ? "rejoins" : "is now read-only", quote(rescue_folder()));
  return fence;
}

Status Volume::sync(Durability durability, Duration patience) {
  if (open_.holds_unshipped && durability == Durability::backends) {
    return fail(Fault::unreachable,
                "state_dir holds changes that are not on the backends, and a read-only mount "
                "cannot ship them; keep state_dir and mount again");
  }
  if (open_.log() == nullptr) return {};
  Status synced = writable() ? store_->committer().sync(durability, patience) : Status{};
  if (!synced && synced.error().fault == Fault::no_space && store_->admission().unblock())
    synced = store_->committer().sync(durability, patience);
  if (const std::optional<Error> fence = fenced()) return Failure(*fence);
  return synced;
}

Status Volume::fsync(Handle handle) {
  const std::uint64_t reported = damage_reported_;
  TRY(sync(options_.fsync));
  TRY(handles().take_loss(handle));
  damage_reported_ = store_->damaged_packs();
  return store_->check_intact(reported);
}

Status Volume::keep_locally() {
  const Instant deadline = SteadyClock::now() + options_.io_timeout;
  while (true) {
    const Status kept = store_->committer().sync(Durability::local, options_.io_timeout);
    if (kept || SteadyClock::now() >= deadline) return kept;
    std::this_thread::sleep_for(250ms);
  }
}

Status Volume::rescue_unshipped() {
  TRY(keep_locally());
  TRY(open_.node ? open_.node->log->retire_commits() : catalog().save_acknowledged());
  return rescue(catalog(), store_->contents(), StateFolder(*options_.disk, options_.state_dir));
}

Status Volume::close() {
  if (!options_.at && options_.access != Access::inspect) catalog().certify_at_end();
  if (open_.log() == nullptr) return sync();
  stop_upkeep();
  // A cluster's next mount cannot ship what this one leaves.
  const Duration patience = open_.node ? options_.io_timeout : 3s;
  const Status saved = sync(Durability::backends, std::min(options_.io_timeout, patience));
  const Status kept = saved ? saved : keep_locally();
  open_.log()->close();
  rescuer_ = {};
  if (!kept) return Failure(kept.error().within("the changes since the last fsync are LOST"));
  if (const std::optional<Error> fence = fenced()) {
    TRY(rescue_unshipped());  // Calls that were under way at the take-over may have added to it.
    return Failure(*fence);
  }
  if (saved) return store_->check_intact();
  if (open_.node) {
    return Failure(saved.error().within(
        "the changes since the last fsync may not be in the volume; keep state_dir, and the next "
        "mount saves their files to a folder there"));
  }
  return Failure(
      saved.error().within("not everything is on the backends; keep state_dir and mount again"));
}

}  // namespace strewfs
