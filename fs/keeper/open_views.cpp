#include "fs/keeper/open_views.h"

#include <fcntl.h>
#include <sys/file.h>

#include <cerrno>

#include "base/descriptor.h"

namespace strewfs {
namespace {

std::string list_in(const std::string& view_folder) { return view_folder + "/packs-in-use"; }

}  // namespace

Status publish_packs_in_use(Disk& disk, const std::string& view_folder, Catalog& catalog) {
  sql::Connection database = TRY(catalog.connect());
  const auto packs = TRY(database.all<PackId>("SELECT pack FROM pack_usage WHERE referenced > 0"));
  return disk.replace_file(list_in(view_folder), bytes_of(wire::encode(packs)));
}

std::vector<std::string> OpenViews::folders(const std::string& state_dir) {
  std::vector<std::string> locked;
  const std::string views = state_dir + "/views";
  for (const Listed& item : real_disk().list(views).value_or(std::vector<Listed>{})) {
    const std::string path = views + "/" + item.name;
    const Descriptor folder(open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (folder && flock(folder.get(), LOCK_SH | LOCK_NB) != 0 && errno == EWOULDBLOCK)
      locked.push_back(path);
  }
  return locked;
}

OpenViews OpenViews::find(const std::string& state_dir) {
  OpenViews views;
  for (const std::string& folder : folders(state_dir)) {
    const Result<Buffer> file = real_disk().read_file(list_in(folder), 0, kGiB);
    const auto packs =
        file ? wire::decode<std::vector<PackId>>(file->bytes()) : Failure(file.error());
    if (packs) views.packs_.insert(views.packs_.end(), packs->begin(), packs->end());
    views.has_unlisted_ |= !packs;
  }
  std::ranges::sort(views.packs_);
  return views;
}

}  // namespace strewfs
