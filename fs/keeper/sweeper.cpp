#include "fs/keeper/sweeper.h"

#include <algorithm>

#include "backends/gather.h"
#include "base/log.h"
#include "base/text.h"
#include "fs/keeper/orphans.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

constexpr std::int64_t kMonthSeconds = 30L * 24 * 3600;

constexpr std::size_t kRecentFolders = 4;

bool answers(const Member& member) { return member.health().online && !member.stalled(); }

bool has_rested(Instant since, Duration rest) {
  return since == Instant{} || SteadyClock::now() - since >= rest;
}

Result<std::vector<Listed>> list(Workshop& shop, Member& member, const std::string& folder) {
  Gather<std::vector<Listed>> listing(shop.fleet.io_timeout(), shop.stop);
  listing.ask(member, 0, [folder](Backend& backend, const std::stop_token& stop) {
    return backend.list(folder, stop);
  });
  auto reply = listing.next();
  if (!reply) return fail(Fault::failed, "the sweep was abandoned");
  return std::move(reply->result);
}

std::optional<std::size_t> column_on(const Pack& pack, BackendId backend) {
  const auto found = std::ranges::find(pack.fragments, backend, &Fragment::backend);
  if (found == pack.fragments.end()) return std::nullopt;
  return found - pack.fragments.begin();
}

}  // namespace

void Sweeper::start_over() {
  states_.clear();
  next_expiry_ = {};
  for (const Member* member : shop_.fleet.members()) {
    shop_.logbook.update(member->name(), [](BackendLog& log) { log.swept = 0; });
  }
}

void Sweeper::stop_resting() {
  for (auto& [member, state] : states_) state.swept = state.checked = {};
}

// Moves what other threads have noticed into the catalog, where it outlasts the mount.
Result<UnverifiedBackends> Sweeper::take_doubts() {
  for (const Member* member : shop_.fleet.members()) {
    if (!member->vetting().is_stale()) continue;
    TRY(shop_.change(
        [&](Transaction& transaction) { return mark_unverified(transaction, member->id()); }));
    member->vetting().set_stale(false);
  }
  return shop_.catalog.read(unverified_backends);
}

Result<bool> Sweeper::work() {
  const UnverifiedBackends doubts = TRY(take_doubts());
  for (Member* member : shop_.fleet.members()) {
    if (!answers(*member)) continue;
    const auto doubt = doubts.find(member->id());
    const Result<bool> worked =
        work_on(*member, doubt != doubts.end() ? std::optional(doubt->second) : std::nullopt);
    if (!worked) return Failure(worked.error().within("cannot sweep " + quote(member->name())));
    if (*worked) return true;
  }
  return expire_unknown();
}

// The rests keep one that blinks or fails from being listed without end.
Result<bool> Sweeper::work_on(Member& member, const std::optional<RandomId>& doubt) {
  State& state = states_[&member];
  const MemberHealth health = member.health();
  const std::int64_t swept = shop_.logbook.of(member.name()).swept;
  const Duration rest = shop_.eager ? 1h : (doubt ? 10s : Duration(1min));
  if ((doubt || std::abs(Timestamp::now().seconds - swept) >= kMonthSeconds) &&
      has_rested(state.swept, rest)) {
    if (!state.cursor || state.token != doubt) {
      state.cursor = 0;
      state.token = doubt;
      state.outages = health.outages;
    }
    const Status done = sweep(member, state);
    if (!done || !state.cursor) state.swept = SteadyClock::now();
    TRY(done);
    return true;
  }

  const bool has_returned = state.outages != health.outages;
  if ((!has_returned && !health.write_problem) ||
      !has_rested(state.checked, shop_.eager ? 1h : (has_returned ? 10s : Duration(10min)))) {
    return false;
  }
  state.checked = SteadyClock::now();
  state.outages = health.outages;
  const Status checked = check_recent(member);
  if (!checked) state.outages.reset();
  TRY(checked);
  return true;
}

Status Sweeper::sweep(Member& member, State& state) {
  std::set<PackId> listed;
  for (const Listed& item : TRY(list(shop_, member, Pack::kTopFolder))) {
    const std::optional<std::uint64_t> folder = replica::parse_number(item.name);
    if (folder && *folder < INT64_MAX / Pack::kInFolder) listed.insert(*folder);
  }
  for (const UnknownObjects& unknown : TRY(unknown_objects(shop_.inventory))) {
    if (unknown.backend == member.id()) listed.insert(unknown.folder);
  }

  for (PackId next = state.cursor.value_or(0); shop_.has_time(); state.cursor = ++next) {
    // The next folder that the backend has, or should have.
    const std::vector<Pack> packs =
        TRY(shop_.inventory.packs(excess(next * Pack::kInFolder, 1), 1));
    if (!packs.empty()) listed.insert(packs.front().id / Pack::kInFolder);
    const auto folder = listed.lower_bound(next);
    if (folder != listed.end()) {
      TRY(sweep_folder(member, next = *folder));
      continue;
    }
    state.cursor.reset();
    shop_.logbook.update(member.name(),
                         [](BackendLog& log) { log.swept = Timestamp::now().seconds; });
    if (!state.token) return {};
    // Until its repairs are committed, status would miss them and call the backend whole.
    TRY(shop_.commit());
    log::info("the listing of backend {} has been compared with the catalog", quote(member.name()));
    return shop_.change([&, token = *state.token](Transaction& transaction) {
      return mark_verified(transaction, member.id(), token);
    });
  }
  return {};
}

Status Sweeper::check_recent(Member& member) {
  std::set<PackId> folders = shop_.store.journal().recent_folders(member.id(), kRecentFolders);
  // Another machine may have written last.
  if (const PackId last = TRY(shop_.inventory.last_pack())) folders.insert(last / Pack::kInFolder);
  for (const PackId folder : folders) {
    if (TRY(sweep_folder(member, folder)) == 0) continue;
    return shop_.change(
        [&](Transaction& transaction) { return mark_unverified(transaction, member.id()); });
  }
  return {};
}

Result<bool> Sweeper::expire_unknown() {
  if (SteadyClock::now() < next_expiry_) return false;
  next_expiry_ = SteadyClock::now() + 1h;
  const std::int64_t cutoff = shop_.clock.cutoff(kKeepUnknownFor);
  bool worked = false;
  for (const UnknownObjects& unknown : TRY(unknown_objects(shop_.inventory))) {
    Member* member = shop_.fleet.find(unknown.backend);
    if (member == nullptr) {
      TRY(shop_.change([&](Transaction& transaction) {
        transaction.erase(unknown.note());
        return Status{};
      }));
    } else if (answers(*member) &&
               (unknown.since <= cutoff || unknown.since > Timestamp::now().seconds)) {
      TRY(sweep_folder(*member, unknown.folder));
    } else {
      continue;
    }
    worked = true;
  }
  return worked;
}

Result<std::uint64_t> Sweeper::sweep_folder(Member& member, PackId folder) {
  // The catalog first: what it names was stored before the listing began.
  const std::vector<Pack> packs =
      TRY(shop_.inventory.packs(excess(folder * Pack::kInFolder, 1), Pack::kInFolder));
  const std::string path = Pack::folder_name(folder);
  std::map<std::string, std::uint64_t> sizes;
  for (const Listed& item : TRY(list(shop_, member, path)))
    sizes[path + "/" + item.name] = item.size;

  std::uint64_t lacking = 0;
  for (const Pack& pack : packs) {
    const std::optional<std::size_t> column = column_on(pack, member.id());
    if (!column || pack.id / Pack::kInFolder != folder) continue;
    const auto found = sizes.extract(pack.object(*column));
    if (found && found.mapped() == pack.fragment_size) continue;
    bool is_news = false;
    TRY(shop_.change([&](Transaction& transaction) -> Status {
      TRY(note_damage(transaction, pack.id, pack.fragments[*column].id));
      is_news = transaction.has_changes();
      return {};
    }));
    lacking += is_news ? 1 : 0;
  }
  if (lacking > 0) {
    log::warning("backend {} lacks {} in {}", quote(member.name()), count_of(lacking, "fragment"),
                 path);
  }

  std::vector<Listed> unnamed;
  unnamed.reserve(sizes.size());
  for (const auto& [name, size] : sizes) unnamed.push_back({name, size});
  if (!TRY(handle_orphans(shop_, member, folder, unnamed))) states_[&member].outages.reset();
  return lacking;
}

}  // namespace strewfs
