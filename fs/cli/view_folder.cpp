#include "fs/cli/view_folder.h"

#include <fcntl.h>
#include <sys/file.h>

#include <filesystem>

#include "base/text.h"
#include "fs/cli/open_volume.h"
#include "fs/mount/state_lock.h"

namespace strewfs {
namespace {

Result<Descriptor> lock_folder(const std::string& path, int how) {
  Descriptor folder(open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!folder || flock(folder.get(), how) != 0)
    return system_failure(errno, "cannot lock " + quote(path));
  return folder;
}

// What stays is swept by the next look.
void remove_folder(const std::string& path) {
  std::error_code ignored;
  std::filesystem::remove_all(path, ignored);
}

}  // namespace

Result<std::unique_ptr<ViewFolder>> ViewFolder::make(const std::string& state_dir) {
  TRY(make_state_dir(state_dir));
  const std::string views = state_dir + "/views";
  TRY(real_disk().make_folders(views));
  // Held briefly, so that no one sweeps a folder between its making and its locking.
  const Descriptor sweeping = TRY(lock_folder(views, LOCK_EX));
  for (const Listed& other : TRY(real_disk().list(views))) {
    const std::string path = views + "/" + other.name;
    RandomId name{};
    const bool is_a_view = from_hex(other.name.substr(0, other.name.find('/')), name);
    if (is_a_view && lock_folder(path, LOCK_EX | LOCK_NB)) remove_folder(path);
  }
  const std::string path = views + "/" + to_hex(random_id());
  TRY(real_disk().make_folder(path));
  return std::make_unique<ViewFolder>(path, TRY(lock_folder(path, LOCK_EX)));
}

ViewFolder::~ViewFolder() { remove_folder(path_); }

Result<Inspection> Inspection::open(const VolumeArguments& arguments, const std::string& at) {
  const Config config = TRY(load_config(arguments.config));
  const std::optional<replica::Moment> moment = TRY(parse_moment(at));
  VolumeOptions options = TRY(volume_options(config, TRY(load_key(config, arguments))));
  Inspection inspection{TRY(ViewFolder::make(config.state_dir))};
  options.state_dir = inspection.folder->path();
  options.store.reads = {};
  options.access = Access::inspect;
  options.at = moment;
  inspection.volume = TRY(open_volume(config, options));
  return inspection;
}

}  // namespace strewfs
