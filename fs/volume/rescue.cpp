#include "fs/volume/rescue.h"

#include <fcntl.h>
#include <unistd.h>

#include <filesystem>

#include "base/descriptor.h"
#include "base/log.h"
#include "base/text.h"
#include "catalog/outbox.h"
#include "fs/volume/exporter.h"

namespace strewfs {
namespace {

struct Copied {
  std::string lines;  // Of the report.
  bool whole = false;
};

Result<Copied> copy_changed(Catalog& catalog, Contents& contents,
                            const std::map<InodeId, bool>& changed, const std::string& into) {
  Exporter exporter(catalog, contents);
  std::string lines;
  for (const auto& [id, bytes_changed] : changed) {
    const auto inode = TRY(catalog.read([&](const View& view) { return view.find<Inode>({id}); }));
    if (!inode || inode->links == 0) continue;
    const std::string path = catalog.read([&](const View& view) { return view.path_of(id); });
    const std::filesystem::path target = into + "/" + path;
    std::error_code shown_by_the_copy;
    std::filesystem::create_directories(inode->is_directory() ? target : target.parent_path(),
                                        shown_by_the_copy);
    if (inode->is_directory()) continue;
    if (!bytes_changed && inode->allocated > kMiB) {
      lines += fmt::format("only its name or attributes changed: {}\n", quote(path));
      continue;
    }
    const std::uint64_t failures = exporter.tally().failures;
    exporter.copy(*inode, target);
    lines +=
        fmt::format("{}: {}\n", exporter.tally().failures == failures ? "saved" : "NOT SAVED WHOLE",
                    quote(path));
  }
  return Copied{lines, exporter.tally().failures == 0};
}

}  // namespace

Status rescue(Catalog& catalog, Contents& contents, const StateFolder& folder) {
  sql::Connection database = TRY(catalog.connect());
  Outbox outbox(database);
  const std::string token = to_hex(TRY(outbox.last_token())).substr(0, 16);
  const std::map<InodeId, bool> changed = TRY(outbox.changed_files());
  if (changed.empty()) return {};

  // Each attempt has a folder of its own, so nothing that a person may have touched is overwritten.
  Disk& disk = real_disk();
  const std::string root = folder.rescue_folder(TRY(outbox.head()).position().epoch);
  const std::string report = fmt::format("{}/report-{}.txt", root, token);
  if (!disk.open(report, Disk::Mode::read)) {
    TRY(disk.make_folders(root));
    std::string into = root + "/files";
    for (int attempt = 2; !disk.make_folder(into); ++attempt) {
      if (attempt == 100) return fail(Fault::failed, "cannot make a folder in {}", quote(root));
      into = fmt::format("{}/files-{}", root, attempt);
    }
    const auto [lines, whole] = TRY(copy_changed(catalog, contents, changed, into));
    const Descriptor saved(open(into.c_str(), O_RDONLY | O_CLOEXEC));
    if (!saved || syncfs(saved.get()) != 0)
      return system_failure(errno, "cannot sync " + quote(into));
    const std::string text =
        fmt::format("Changes that never reached the volume, copied to {}:\n{}", quote(into), lines);
    TRY(disk.replace_file(whole ? report : report + ".incomplete", bytes_of(text)));
    if (!whole) return fail(Fault::failed, "not every file could be copied to {}", quote(into));
  }
  log::warning(
      "this machine had changes that never reached the volume, and now never will. The "
      "files are saved in {}; copy back what you want.",
      quote(root));
  return {};
}

}  // namespace strewfs
