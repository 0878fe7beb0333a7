#include "backends/locations.h"

#include <algorithm>
#include <map>

#include "base/text.h"

namespace strewfs {
namespace {

// Backends in the config's order.
using Group = std::vector<const MemberSetup*>;

std::string names_of(const Group& group) {
  std::string names;
  for (const MemberSetup* backend : group) {
    if (!names.empty()) names += backend == group.back() ? " and " : ", ";
    names += quote(backend->name);
  }
  return names;
}

std::optional<Mount> mount_of(const MemberSetup& backend, const MountTable& mounts) {
  return backend.folder.empty() ? std::nullopt : mounts.holding(backend.folder);
}

// What a backend fails together with: an identity, and the words for it.
std::map<std::string, std::string> dependencies_of(const MemberSetup& backend,
                                                   const MountTable& mounts) {
  std::map<std::string, std::string> found;
  const std::optional<Mount> mount = mount_of(backend, mounts);
  if (std::string server = mount ? mount->server() : backend.server; !server.empty()) {
    if (server == "127.0.0.1" || server == "::1") server = "localhost";
    found["server " + server] = fmt::format("server ({})", printable(server));
  }
  if (!mount) return found;
  for (const std::string& disk : mounts.disks_under(*mount)) {
    found["disk " + disk] = fmt::format("disk ({})", printable(disk));
  }
  if (mount->type == "zfs") {
    const std::string pool = mount->source.substr(0, mount->source.find('/'));
    found["pool " + pool] = fmt::format("disks (the ZFS pool {})", quote(pool));
  }
  found["filesystem " + mount->device] =
      fmt::format("filesystem ({} at {})", printable(mount->type), quote(mount->point));
  return found;
}

bool is_declared(const Group& group, const std::vector<std::string>& survive_loss_of) {
  return std::ranges::any_of(survive_loss_of, [&](const std::string& kind) {
    const auto first = group.front()->domains.find(kind);
    return first != group.front()->domains.end() &&
           std::ranges::all_of(group, [&](const MemberSetup* backend) {
             const auto own = backend->domains.find(kind);
             return own != backend->domains.end() && own->second == first->second;
           });
  });
}

}  // namespace

std::vector<std::string> caching_warnings(const std::vector<MemberSetup>& backends,
                                          const MountTable& mounts) {
  std::map<std::pair<std::string, std::string>, Group> groups;
  for (const MemberSetup& backend : backends) {
    const std::optional<Mount> mount = mount_of(backend, mounts);
    if (mount && mount->may_cache()) groups[{mount->point, mount->type}].push_back(&backend);
  }
  std::vector<std::string> warnings;
  warnings.reserve(groups.size());
  for (const auto& [mount, group] : groups) {
    const bool one = group.size() == 1;
    warnings.push_back(fmt::format(
        "{} {} {} on a FUSE or network filesystem ({} at {}), which may cache listings and delay "
        "writes. A cached listing defeats fencing, so two machines could both write and lose "
        "changes, and a delayed write can be lost after fsync. Use an s3://, sftp:// or webdavs:// "
        "url instead, or turn off that mount's caches and write from one machine only.",
        one ? "backend" : "backends", names_of(group), one ? "is" : "are", printable(mount.second),
        quote(mount.first)));
  }
  return warnings;
}

std::vector<std::string> sharing_warnings(const std::vector<MemberSetup>& backends,
                                          const std::vector<std::string>& survive_loss_of,
                                          const MountTable& mounts) {
  struct Shared {
    std::string words;
    Group group;
  };
  std::map<std::string, Shared> by_identity;
  for (const MemberSetup& backend : backends) {
    for (const auto& [identity, words] : dependencies_of(backend, mounts)) {
      by_identity.try_emplace(identity, Shared{words}).first->second.group.push_back(&backend);
    }
  }

  // Backends on one filesystem also share its disks, and one warning is enough for them.
  std::vector<std::string> warnings;
  std::set<Group> named;
  for (const auto& [identity, shared] : by_identity) {
    const Group& group = shared.group;
    const bool in_larger_group = std::ranges::any_of(by_identity, [&](const auto& other) {
      return other.second.group.size() > group.size() &&
             std::ranges::includes(other.second.group, group);
    });
    if (group.size() < 2 || in_larger_group || is_declared(group, survive_loss_of)) continue;
    if (!named.insert(group).second) continue;
    warnings.push_back(fmt::format(
        "backends {} are on the same {}, so one failure can take all {} at once, although survive "
        "counts them separately. Give each its own disk or server, or put them in one domain and "
        "name its kind in survive_loss_of.",
        names_of(group), shared.words, group.size()));
  }
  return warnings;
}

std::vector<std::string> location_warnings(const std::vector<MemberSetup>& backends,
                                           const std::vector<std::string>& survive_loss_of) {
  const MountTable mounts = MountTable::current();
  std::vector<std::string> warnings = sharing_warnings(backends, survive_loss_of, mounts);
  std::ranges::move(caching_warnings(backends, mounts), std::back_inserter(warnings));
  return warnings;
}

}  // namespace strewfs
