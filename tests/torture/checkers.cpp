#include "tests/torture/checkers.h"

#include <algorithm>
#include <ranges>

#include "backends/drafts.h"
#include "base/envelope.h"
#include "catalog/consistency.h"
#include "fs/volume/check.h"
#include "tests/torture/broken.h"

namespace strewfs::test::torture {
namespace {

using namespace std::chrono_literals;

// The latest tick in the range that some span of each user holds.
std::optional<Tick> common_moment(const std::vector<std::vector<History::Span>>& spans, Tick floor,
                                  Tick ceiling) {
  std::set<Tick, std::greater<>> candidates{ceiling};
  for (const History::Span& span : spans | std::views::join) candidates.insert(span.until);
  for (const Tick tick : candidates) {
    const auto shows_it = [&](const std::vector<History::Span>& own) {
      return std::ranges::any_of(own, [&](const History::Span& span) { return span.holds(tick); });
    };
    if (floor <= tick && tick <= ceiling && std::ranges::all_of(spans, shows_it)) return tick;
  }
  return std::nullopt;
}

// The objects of all backends under `folder`, with their sizes.
std::map<std::string, std::uint64_t> objects_in(const SimSetup& setup, const std::string& folder) {
  std::map<std::string, std::uint64_t> sizes;
  for (const int backend : setup.backends()) {
    for (const auto& [path, bytes] : setup.disk().files_under(setup.path(backend, folder))) {
      sizes[path] = bytes.size();
    }
  }
  return sizes;
}

std::string last_name(const std::string& path) {
  return object_of(path.substr(path.rfind('/') + 1));
}

Status check_fragments(const SimSetup& setup, Volume& volume, const StatusReport& report) {
  std::map<std::string, std::uint64_t> stored = objects_in(setup, "data");
  std::uint64_t bytes = 0;
  sql::Connection database = TRY(volume.catalog().connect());
  for (const Pack& pack : TRY(live_packs(database, 0, INT32_MAX))) {
    if (pack.code.parity() < report.survive) return broken("pack {} is below its target", pack.id);
    for (std::size_t column = 0; column < pack.fragments.size(); ++column) {
      const Member* member = volume.fleet().find(pack.fragments[column].backend);
      if (member == nullptr) return broken("pack {} names a backend that is gone", pack.id);
      const auto object = stored.extract(member->setup().location + "/" + pack.object(column));
      if (!object) return broken("{} is missing", pack.object(column));
      bytes += object.mapped();
    }
  }
  if (!stored.empty()) {
    return broken("{} has leaked; it is epoch {:x}, and {} bytes are dead", stored.begin()->first,
                  volume.head().position().epoch.number, report.space.dead_bytes);
  }
  if (bytes != report.stored_bytes) {
    return broken("status counts {} stored bytes, not {}", report.stored_bytes, bytes);
  }
  return {};
}

// A former replica keeps its newest whole record and any torn ones after it. All keep the claims.
Status check_log(const SimSetup& setup, Volume& volume) {
  const RecordHeader head = volume.head().header;
  const std::uint64_t floor = head.floor;
  for (const Member* member : volume.fleet().members()) {
    const std::string root = member->setup().location + "/";
    const bool is_replica = head.membership.ids().contains(member->id());
    int whole = 0;
    for (const auto& [path, bytes] : setup.disk().files_under(root + replica::kLogFolder)) {
      if (replica::parse_number(last_name(path)).value_or(0) >= floor) continue;
      if (open_envelope(setup.options().key, path.substr(root.size()), bytes_of(bytes))) ++whole;
      if (is_replica || whole > 1) return broken("{} has leaked", path);
    }
  }
  for (const auto& [path, size] : objects_in(setup, replica::kSnapshotsFolder)) {
    if (replica::parse_snapshot_sequence(last_name(path)).value_or(0) < floor) {
      return broken("{} has leaked", path);
    }
  }
  return {};
}

Status check_inodes(std::span<const User> users, const StatusReport& report) {
  std::set<const Content*> nodes;
  for (const User& user : users) {
    for (const auto& [path, content] : user.history().now()) nodes.insert(content.get());
  }
  const std::size_t wanted = 1 + users.size() + nodes.size();
  if (report.space.inodes == wanted) return {};
  return broken("there are {} inodes, not {}", report.space.inodes, wanted);
}

}  // namespace

Result<Sighting> check_prefix(Volume& volume, std::span<const User> users, Tick floor,
                              Tick ceiling) {
  sql::Connection database = TRY(volume.catalog().connect());
  if (const auto rules = TRY(find_inconsistencies(database)); !rules.empty()) {
    return broken("the catalog is inconsistent: {}", rules.front());
  }
  Sighting seen;
  std::vector<std::vector<History::Span>> spans;
  for (const User& user : users) {
    Result<Picture> picture = read_picture(volume, user.home());
    if (!picture) return fail(Fault::failed, "{}", picture.error().describe());
    spans.push_back(user.history().spans_of(*picture));
    if (!common_moment({spans.back()}, floor, ceiling)) {
      return broken("a tree is as it never was since the last sync; against that sync, {}",
                    compare(*picture, user.history().at(floor)));
    }
    seen.pictures.push_back(std::move(*picture));
  }
  const std::optional<Tick> moment = common_moment(spans, floor, ceiling);
  if (!moment) return broken("each tree is as it once was, but not all at the same moment");
  seen.tick = *moment;
  return seen;
}

Status check_survival(const SimSetup& setup, std::span<const User> users, const Crash& crash,
                      const std::set<int>& lost, Random& random) {
  SimSetup ruins = setup.on(crash.image);
  ruins.options().keeper.reset();
  ruins.options().history = {};
  ruins.options().store.reads = {};
  ruins.options().io_timeout = 60s;
  ruins.disk().reboot(random);
  std::string context = "after a crash " + crash.when + ", without state_dir";
  for (const int backend : lost) {
    ruins.disk().erase(ruins.folder(backend));
    context += fmt::format(" and b{}", backend);
  }
  const Status survived = [&]() -> Status {
    TRY(check_prefix(*TRY(ruins.recover()), users, crash.floors.on_backends, crash.tick));
    return {};
  }();
  return survived ? survived : Failure(survived.error().within(context));
}

Status check_figures(const SimSetup& setup, Random& random) {
  SimSetup copy = setup.on(setup.disk().image());
  copy.options().keeper.reset();
  copy.options().store.reads = {};
  const auto volume = TRY(copy.open());
  std::vector<int> down = copy.backends();
  std::ranges::shuffle(down, random.engine());
  down.resize(random.between(1, down.size()));
  for (const int backend : down) copy.disk().erase(copy.folder(backend));
  volume->fleet().check_all(60s);

  const StatusReport report = TRY(report_status(*volume));
  if (report.health == Health::ok) return broken("status says ok with backends down");
  if (std::ssize(down) <= report.survive && report.health == Health::unreadable) {
    return broken("status says unreadable with no more than `survive` down");
  }
  if (report.health == Health::unreadable) {
    return report.lost_files.empty() ? Status(broken("status names no lost file")) : Status{};
  }
  const Result<Picture> picture = read_picture(*volume, kRootInode);
  if (!picture) return broken("status says that all reads, but {}", picture.error().describe());
  return {};
}

Status check_settled(const SimSetup& setup, Volume& volume, std::span<const User> users) {
  const CheckReport check = TRY(check_volume(volume, true, [](std::uint64_t, std::uint64_t) {}));
  if (check.health != Health::ok) return broken("check finds: {}", check.problems.front());
  const StatusReport report = TRY(report_status(volume));
  if (report.health != Health::ok) return broken("status says: {}", report.summary);
  if (report.unsaved_bytes > 0) return broken("{} bytes stay unsaved", report.unsaved_bytes);
  const auto spool = setup.disk().files_under(setup.options().state_dir + "/current/spool");
  if (!spool.empty()) return broken("{} has leaked", spool.begin()->first);
  TRY(check_inodes(users, report));
  TRY(check_fragments(setup, volume, report));
  return check_log(setup, volume);
}

}  // namespace strewfs::test::torture
