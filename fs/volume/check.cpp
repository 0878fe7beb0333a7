#include "fs/volume/check.h"

#include <algorithm>

#include "base/text.h"
#include "base/time_text.h"
#include "base/units.h"
#include "catalog/consistency.h"
#include "catalog/replica/audit.h"
#include "fs/store/verify.h"

namespace strewfs {
namespace {

class Checker {
 public:
  Checker(Volume& volume, sql::Connection database)
      : volume_(volume), fleet_(volume.fleet()), database_(std::move(database)) {
    for (const Member* member : fleet_.members()) {
      const MemberHealth health = member->health();
      report_.backends.push_back({member->name(), health.online});
      if (!health.online)
        note(Health::degraded, fmt::format("{}: {}", member->name(), health.problem.message));
    }
  }

  Result<CheckReport> run(bool read_data, const replica::Progress& progress) {
    const Usage usage = TRY(volume_.catalog().usage());
    report_.files = excess(usage.inodes, 1);
    for (std::string& line : TRY(find_inconsistencies(database_)))
      note(Health::unreadable, std::move(line));
    TRY(check_replicas());
    TRY(check_packs(read_data, [&](std::uint64_t done) {
      progress(done, usage.live_bytes() + usage.dead_bytes());
    }));
    return report_;
  }

 private:
  void note(Health health, std::string problem) {
    constexpr std::size_t kMostProblems = 100;
    report_.health = std::max(report_.health, health);
    if (report_.problems.size() < kMostProblems) report_.problems.push_back(std::move(problem));
  }

  CheckReport::Backend& line_of(BackendId id) {
    const std::string name = fleet_.name_of(id);
    const auto line = std::ranges::find(report_.backends, name, &CheckReport::Backend::name);
    return line != report_.backends.end() ? *line : report_.backends.emplace_back(name);
  }

  Status check_replicas() {
    const VolumeOptions& options = volume_.options();
    const Head head = volume_.head();
    report_.record = head.sequence();
    replica::Archive archive(fleet_, options.key, fleet_.online());
    replica::Chain chain(archive, head);
    const replica::Audit found = TRY(
        replica::audit(chain, head.header.membership,
                       {.history_from = earlier_by(Timestamp::now(), options.history.keep_history),
                        .read_copies = true}));
    report_.catalog_objects = found.objects;
    if (!head.header.meets_every_quorum(archive.heard())) {
      note(Health::degraded, "too few replicas answer to be sure that this is the newest catalog");
    }
    if (found.lost) note(Health::degraded, found.lost->message);
    if (found.lost_history > 0) {
      note(Health::degraded,
           fmt::format("the history lacks {}", count_of(found.lost_history, "object")));
    }
    for (const auto& [id, lacking] : found.lacking) {
      CheckReport::Backend& line = line_of(id);
      line.replica = true;
      line.lacking_catalog_objects += lacking;
      if (lacking == 0) continue;
      note(Health::degraded, fmt::format("{}: lacks a good copy of {}", line.name,
                                         count_of(lacking, "catalog object")));
    }
    return {};
  }

  Status check_packs(bool read_data, const std::function<void(std::uint64_t)>& progress) {
    constexpr std::size_t kPacksAtOnce = 256;
    constexpr std::size_t kMostFiles = 1000;
    std::vector<PackId> unreadable;
    std::uint64_t done = 0;
    for (PackId after = 0;;) {
      const std::vector<Pack> packs = TRY(live_packs(database_, after, kPacksAtOnce));
      if (packs.empty()) break;
      for (const Pack& pack : packs) {
        if (!check_pack(pack, read_data)) unreadable.push_back(pack.id);
        progress(done += pack.size);
      }
      after = packs.back().id;
    }
    Rot rot = TRY(rot_in(database_, kMostFiles));
    if (rot.bytes > 0) {
      note(Health::unreadable,
           fmt::format("{} was damaged before it was stored", format_size(rot.bytes)));
    }
    TRY(add_files_in(database_, unreadable, kMostFiles, rot.files));
    for (const InodeId file : rot.files) {
      report_.lost_files.push_back(
          volume_.catalog().read([&](const View& view) { return view.path_of(file); }));
    }
    return {};
  }

  bool check_pack(const Pack& pack, bool read_data) {
    ++report_.packs;
    const PackVerdict verdict = verify_pack(fleet_, volume_.options().key, pack, read_data);
    for (std::size_t column = 0; column < pack.fragments.size(); ++column) {
      const std::optional<Error>& problem = verdict.fragments[column];
      if (!problem) continue;
      CheckReport::Backend& line = line_of(pack.fragments[column].backend);
      // One line for a backend that is gone, not one for each of its fragments.
      if (line.bad_fragments++ > 0 && problem->fault == Fault::unreachable) continue;
      note(Health::degraded,
           fmt::format("{}: {}: {}", line.name, pack.object(column), problem->message));
    }
    if (verdict.unreadable) {
      note(Health::unreadable,
           fmt::format("pack {} cannot be read: {}", pack.id, verdict.unreadable->message));
    }
    return !verdict.unreadable;
  }

  Volume& volume_;
  Fleet& fleet_;
  sql::Connection database_;
  CheckReport report_;
};

}  // namespace

Result<CheckReport> check_volume(Volume& volume, bool read_data,
                                 const replica::Progress& progress) {
  return Checker(volume, TRY(volume.catalog().connect())).run(read_data, progress);
}

}  // namespace strewfs
