#include "fs/keeper/sweeper.h"

#include <algorithm>

#include "backends/gather.h"
#include "base/log.h"
#include "base/text.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

constexpr std::int64_t kMonthSeconds = 30L * 24 * 3600;

// The first epoch that is not spared, and until when.
using Spared = std::tuple<std::uint64_t, std::int64_t>;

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

Status Sweeper::spare_orphans(Catalog& catalog, std::uint64_t epoch) {
  const Spared spared{epoch, Timestamp::now().seconds + kMonthSeconds};
  return catalog.mutate([&](Transaction& transaction) {
    transaction.put(Note{Note::kSparedOrphans, wire::encode(spared)});
    return Status{};
  });
}

void Sweeper::start_over() {
  cursors_.clear();
  resting_until_.clear();
  for (const Member* member : shop_.fleet.members()) {
    shop_.logbook.update(member->name(), [](BackendLog& log) { log.swept = 0; });
  }
}

Result<bool> Sweeper::work() {
  const std::int64_t now = Timestamp::now().seconds;
  for (Member* member : shop_.fleet.members()) {
    const std::int64_t swept = shop_.logbook.of(member->name()).swept;
    if (!member->health().online || member->stalled() || std::abs(now - swept) < kMonthSeconds ||
        SteadyClock::now() < resting_until_[member->id()]) {
      continue;
    }
    const Status done = sweep(*member);
    // One that keeps blinking or failing is not listed without end.
    if (!done || !cursors_.contains(member->id())) {
      resting_until_[member->id()] = SteadyClock::now() + (shop_.eager ? 1h : 1min);
    }
    if (!done) return Failure(done.error().within("cannot sweep " + quote(member->name())));
    return true;
  }
  return false;
}

Status Sweeper::sweep(Member& member) {
  std::set<PackId> listed;
  for (const Listed& item : TRY(list(shop_, member, Pack::kTopFolder))) {
    const std::optional<std::uint64_t> folder = replica::parse_number(item.name);
    if (folder && *folder < INT64_MAX / Pack::kInFolder) listed.insert(*folder);
  }
  for (PackId& next = cursors_[member.id()]; shop_.has_time(); ++next) {
    // The next folder that the backend has, or should have.
    const std::vector<Pack> packs =
        TRY(shop_.inventory.packs(excess(next * Pack::kInFolder, 1), 1));
    if (!packs.empty()) listed.insert(packs.front().id / Pack::kInFolder);
    const auto folder = listed.lower_bound(next);
    if (folder == listed.end()) {
      cursors_.erase(member.id());
      shop_.logbook.update(member.name(),
                           [](BackendLog& log) { log.swept = Timestamp::now().seconds; });
      break;
    }
    TRY(sweep_folder(member, next = *folder));
  }
  return {};
}

Status Sweeper::sweep_folder(Member& member, PackId folder) {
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
    ++lacking;
    TRY(shop_.change([&](Transaction& transaction) {
      return note_damage(transaction, pack.id, pack.fragments[*column].id);
    }));
  }
  if (lacking > 0) {
    log::warning("backend {} lacks {} in {}", quote(member.name()), count_of(lacking, "fragment"),
                 path);
  }
  std::vector<Listed> strangers;
  strangers.reserve(sizes.size());
  for (const auto& [name, size] : sizes) strangers.push_back({name, size});
  return release_orphans(member, strangers);
}

// Its machine may still be uploading; or, for a month after its end is noticed, come back to
// rescue.
Result<bool> Sweeper::is_session_spared(std::uint64_t session) {
  if (TRY(shop_.log.other_sessions()).contains(session)) return true;
  const std::int64_t now = Timestamp::now().seconds;
  const Note first{fmt::format("{} {:x}", Note::kSparedSession, session),
                   wire::encode(now + kMonthSeconds)};
  Note note;
  TRY(shop_.change([&](Transaction& transaction) -> Status {
    const std::optional<Note> known = TRY(transaction.find<Note>(first.key()));
    if (!known) transaction.put(first);
    note = known.value_or(first);
    return {};
  }));
  return now < TRY(wire::decode<std::int64_t>(bytes_of(note.value)));
}

Status Sweeper::release_orphans(const Member& member, const std::vector<Listed>& strangers) {
  const std::int64_t now = Timestamp::now().seconds;
  Spared spared;
  if (const auto note = TRY(shop_.find<Note>({Note::kSparedOrphans}))) {
    spared = TRY(wire::decode<Spared>(bytes_of(note->value)));
  }
  const std::uint64_t first_epoch = now < std::get<1>(spared) ? std::get<0>(spared) : 0;

  const IdMark mark = TRY(shop_.find<IdMark>({IdSeries::packs})).value_or(IdMark{});
  const std::uint64_t last_session = mark.next_free >> kSessionShift;

  bool settled = false;
  std::map<std::uint64_t, bool> sessions;
  for (const Listed& stranger : strangers) {
    const std::optional<ObjectName> name = ObjectName::parse(stranger.name);
    if (!name) continue;
    if (name->epoch >= kSessionEpoch && name->epoch != shop_.log.epoch()) {
      const std::uint64_t session = name->epoch - kSessionEpoch;
      if (session > last_session) continue;  // No note for a session that never was.
      if (!sessions.contains(session)) sessions[session] = TRY(is_session_spared(session));
      if (sessions[session]) continue;
    } else if (name->epoch < first_epoch || name->epoch > shop_.log.epoch()) {
      continue;
    }
    // When it was stored is unknown, so its min_storage_time starts now.
    const Released orphan{member.id(), stranger.name, now, 0};
    if (TRY(shop_.find<Released>(orphan.key()))) continue;
    // From here on, every upload that the listing can have seen is in the catalog or given up.
    if (!std::exchange(settled, true)) TRY(shop_.make_safe());
    TRY(shop_.change([&](Transaction& transaction) -> Status {
      const std::optional<Pack> pack = TRY(transaction.find<Pack>({name->pack}));
      const std::optional<std::size_t> column = pack ? column_on(*pack, member.id()) : std::nullopt;
      if (!column || pack->object(*column) != stranger.name) transaction.put(orphan);
      return {};
    }));
  }
  return {};
}

}  // namespace strewfs
