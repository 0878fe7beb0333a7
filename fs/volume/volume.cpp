#include "fs/volume/volume.h"

#include "base/log.h"
#include "base/text.h"
#include "fs/volume/report.h"
#include "fs/volume/rescue.h"
#include "fs/volume/roster.h"

namespace strewfs {

using namespace std::chrono_literals;

Result<std::unique_ptr<Volume>> Volume::open(const VolumeOptions& options) {
  OpenCatalog open = TRY(open_catalog(options));
  if (const std::string problems = open.fleet->describe_problems();
      !problems.empty() && open.handicap.empty()) {
    log::warning("some backends are offline:{}", problems);
  }
  auto store =
      TRY(Store::open(*options.disk, StateFolder(*options.disk, options.state_dir).current(),
                      *open.catalog, *open.fleet, options.key, options.store, open.shipper.get()));
  std::unique_ptr<Volume> volume(new Volume(options, std::move(open), std::move(store)));
  if (!volume->writable()) return volume;
  for (const InodeId orphan : TRY(volume->catalog().orphans())) {
    TRY(volume->gate_.enter(Gate::Need::nothing));
    volume->references_.orphan(orphan);
  }
  if (!options.keeper) return volume;
  TRY(volume->start_keeper());
  if (const std::string problem = Standing(*volume).prospect(0).problem; !problem.empty())
    log::warning("{}", problem);
  return volume;
}

Volume::Volume(VolumeOptions options, OpenCatalog open, std::unique_ptr<Store> store)
    : options_(std::move(options)),
      open_(std::move(open)),
      store_(std::move(store)),
      gate_(*store_, open_.shipper.get(), options_.store.spool_size),
      references_(store_->contents()),
      tree_(*open_.catalog, gate_, references_),
      attributes_(*open_.catalog, gate_, store_->contents()),
      files_(gate_, *store_) {
  if (!open_.shipper) {
    store_->reader().follow_moves([this] { return open_.follower && open_.follower->catch_up(); });
    return;
  }
  rescuer_ = std::jthread([this](const std::stop_token& stop) {
    if (!open_.shipper->await_fence(stop)) return;
    log::error("{}", fenced().value_or(Error{}).message);
    if (const Status rescued = rescue_unshipped(); !rescued) {
      log::error("cannot rescue them yet; the next mount tries again: {}", rescued.error().message);
    }
  });
}

Status Volume::start_keeper() {
  const std::string logbook =
      StateFolder(*options_.disk, options_.state_dir).current() + "/logbook";
  keeper_ = TRY(Keeper::start({*options_.disk, options_.state_dir, logbook, catalog(), fleet(),
                               *store_, *open_.shipper, options_.key, open_.after_crash},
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
  if (!writable()) return {};
  TRY(update_roster(catalog(), fleet(), options_.key, {replace}));
  if (keeper_ && !replace.empty()) keeper_->forget_history(replace);
  if (keeper_ && options.keeper) keeper_->reconfigure(*options.keeper);
  return sync(Durability::local);
}

Head Volume::head() const {
  if (open_.shipper) return open_.shipper->head();
  return open_.follower && !options_.at ? open_.follower->state().head : open_.head;
}

std::optional<Error> Volume::fenced() const {
  std::optional<Error> fence = open_.shipper ? open_.shipper->fenced() : std::nullopt;
  if (!fence) return std::nullopt;
  fence->message += fmt::format(
      ". This mount is now read-only. Any files that it had not shipped are saved to {}.",
      quote(
          StateFolder(*options_.disk, options_.state_dir).rescue_folder(head().position().epoch)));
  return fence;
}

Status Volume::sync(Durability durability, Duration patience) {
  if (open_.holds_unshipped && durability == Durability::backends) {
    return fail(Fault::unreachable,
                "state_dir holds changes that are not on the backends, and a read-only mount "
                "cannot ship them; keep state_dir and mount again");
  }
  if (!open_.shipper) return {};
  const Status synced = writable() ? store_->committer().sync(durability, patience) : Status{};
  if (const std::optional<Error> fence = fenced()) return Failure(*fence);
  return synced;
}

Status Volume::fsync() {
  TRY(sync(options_.fsync));
  return store_->check_intact(true);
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
  TRY(catalog().save_acknowledged());
  return rescue(catalog(), store_->contents(), StateFolder(*options_.disk, options_.state_dir));
}

Status Volume::close() {
  if (!open_.shipper) return sync();
  if (keeper_) keeper_->stop();
  const Status saved = sync(Durability::backends, std::min<Duration>(options_.io_timeout, 3s));
  const Status kept = saved ? saved : keep_locally();
  open_.shipper->close();
  rescuer_ = {};
  if (!kept) return Failure(kept.error().within("the changes since the last fsync are LOST"));
  if (const std::optional<Error> fence = fenced()) {
    TRY(rescue_unshipped());  // Calls that were under way at the take-over may have added to it.
    return Failure(*fence);
  }
  if (saved) return store_->check_intact(false);
  return Failure(
      saved.error().within("not everything is on the backends; keep state_dir and mount again"));
}

}  // namespace strewfs
