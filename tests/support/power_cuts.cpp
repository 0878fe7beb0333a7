#include "tests/support/power_cuts.h"

#include <algorithm>
#include <span>

#include "base/log.h"
#include "catalog/consistency.h"

namespace strewfs::test {
namespace {

Status within(std::string_view context, const Status& status) {
  return status ? status : Failure(status.error().within(context));
}

Result<FileTree> require_one_of(Volume& volume, std::span<const FileTree> allowed) {
  sql::Connection database = TRY(volume.catalog().connect());
  if (const auto broken = TRY(find_inconsistencies(database)); !broken.empty()) {
    return fail(Fault::corrupt, "the catalog is inconsistent: {}", broken.front());
  }
  FileTree found = TRY(read_tree(volume));
  if (std::ranges::find(allowed, found) != allowed.end()) return found;
  return fail(Fault::corrupt, "the tree is [{}], which is no state from [{}] to [{}]",
              describe(found), describe(allowed.front()), describe(allowed.back()));
}

// Each device has its own power, and one that keeps it shows what it has not made durable.
void reboot(const SimSetup& setup, Random& random) {
  std::set<std::string> kept_power;
  if (random.one_in(3)) {
    if (random.one_in(2)) kept_power.insert(setup.options().state_dir);
    for (const int backend : setup.backends()) {
      if (random.one_in(2)) kept_power.insert(setup.folder(backend));
    }
  }
  setup.disk().reboot(random, kept_power);
}

Status lose_machine(const SimSetup& setup, int losses, std::span<const FileTree> allowed,
                    Random& random) {
  std::vector<int> lost = setup.backends();
  std::ranges::shuffle(lost, random.engine());
  lost.resize(losses);
  std::string context = "without state_dir";
  for (const int backend : lost) {
    setup.disk().erase(setup.folder(backend));
    context += fmt::format(" and b{}", backend);
  }
  return within(context, [&]() -> Status {
    TRY(require_one_of(*TRY(setup.recover()), allowed));
    return {};
  }());
}

Status restart(const SimSetup& setup, int losses, std::span<const FileTree> allowed,
               bool stays_writable, Random& random) {
  const auto volume = TRY(setup.open());
  const FileTree found = TRY(require_one_of(*volume, allowed));
  if (!volume->writable()) {
    return stays_writable ? fail(Fault::failed, "{}", volume->replication().handicap) : Status{};
  }
  if (!random.one_in(4)) return {};

  // What the restart found may have been in a cache only, and a sync now vouches for it.
  TRY(volume->sync());
  const SimSetup again = setup.on(setup.disk().image());
  again.disk().reboot(random);
  return within("after a sync and another cut", lose_machine(again, losses, {&found, 1}, random));
}

Status check(const SimSetup& setup, const Script& script, const Cut& cut, const Ordeal& ordeal,
             Random& random) {
  const auto states_from = [&](std::size_t first) {
    return std::span(script.states()).first(cut.progress.begun + 1).subspan(first);
  };
  const int losses =
      ordeal.losses ? ordeal.losses(cut) : setup.options().store.policy.target.survive;
  const SimSetup same = setup.on(cut.image);
  reboot(same, random);
  TRY(within("with the same state_dir",
             restart(same, losses, states_from(cut.progress.on_this_machine), ordeal.stays_writable,
                     random)));
  if (!cut.backends_changed) return {};
  const SimSetup bare = setup.on(cut.image);
  reboot(bare, random);
  return lose_machine(bare, losses, states_from(cut.progress.on_backends), random);
}

}  // namespace

std::vector<Cut> record_cuts(const SimSetup& setup, const Script& script,
                             const std::function<void()>& work) {
  std::vector<Cut> cuts;
  bool backends_changed = true;
  setup.disk().before_each_step(
      [&](const SimDisk::Image& image, std::string_view verb, const std::string& path) {
        const Script::Progress progress = script.progress();
        cuts.push_back({fmt::format("before step {} ({} {})", cuts.size(), verb, path), image,
                        progress, backends_changed || progress != cuts.back().progress});
        backends_changed = path.starts_with(setup.backends_root());
      });
  try {
    work();
  } catch (...) {
    setup.disk().before_each_step({});
    throw;
  }
  setup.disk().before_each_step({});
  cuts.push_back({"at the end", setup.disk().image(), script.progress()});
  log::info("recorded {} cuts", cuts.size());
  return cuts;
}

std::string find_violation(const SimSetup& setup, const Script& script,
                           const std::vector<Cut>& cuts, Random& random, const Ordeal& ordeal) {
  for (const Cut& cut : cuts) {
    const Status kept = check(setup, script, cut, ordeal, random);
    if (!kept) return kept.error().within("a cut " + cut.when).message;
  }
  return {};
}

}  // namespace strewfs::test
