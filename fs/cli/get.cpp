#include <fcntl.h>

#include <filesystem>

#include "base/text.h"
#include "base/units.h"
#include "fs/cli/output.h"
#include "fs/cli/view_folder.h"
#include "fs/volume/exporter.h"

namespace strewfs {

Result<Exit> run_get(const GetArguments& arguments) {
  namespace files = std::filesystem;
  const Inspection inspection = TRY(Inspection::open(arguments.volume, arguments.at));
  Volume& volume = *inspection.volume;
  ProgressLine line;
  Exporter exporter(volume.catalog(), volume.store().contents(), [&](const Exporter::Tally& tally) {
    line.show(fmt::format("copying: {}", format_size(tally.bytes)));
  });
  const Inode source = TRY(exporter.resolve(arguments.path));

  // As with cp, a folder that exists is copied into.
  files::path target = files::absolute(arguments.destination).lexically_normal();
  if (!target.has_filename() && !source.is_directory() && !files::is_directory(target)) {
    return fail(Fault::failed, "there is no folder {}. Make it first, or leave out the last slash.",
                quote(arguments.destination));
  }
  if (!target.has_filename()) target = target.parent_path();
  files::path folder = target.parent_path();
  if (!files::is_directory(target)) {
    exporter.copy(source, target);
  } else if (folder = target; source.id == kRootInode) {
    exporter.copy_children(source.id, target);
  } else {
    files::path name = files::path(arguments.path).lexically_normal();
    exporter.copy(source, target / (name.has_filename() ? name : name.parent_path()).filename());
  }
  line.show("");

  const Exporter::Tally& tally = exporter.tally();
  if (tally.failures > 0) {
    return fail(Fault::failed,
                "{} could not be copied, as said above; {} could. Nothing was overwritten.",
                count_of(tally.failures, "file"), tally.files);
  }
  const Descriptor saved(open(folder.c_str(), O_RDONLY | O_CLOEXEC));
  if (!saved || syncfs(saved.get()) != 0)
    return system_failure(errno, "cannot sync " + quote(folder.string()));
  fmt::print("Copied {}, {}.\n", count_of(tally.files, "file"), format_size(tally.bytes));
  return Exit::success;
}

}  // namespace strewfs
