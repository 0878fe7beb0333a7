#pragma once

#include <string>
#include <vector>

#include "backends/member.h"
#include "base/mounts.h"

// Warnings about where backends are. Each gives the cause and the remedy. No backend is touched.
namespace strewfs {

// One for each FUSE or network filesystem under a folder backend that may cache listings or writes.
[[nodiscard]] std::vector<std::string> caching_warnings(const std::vector<MemberSetup>& backends,
                                                        const MountTable& mounts);

// One for each group of backends that share a disk, a filesystem or a server. A group that lies in
// one domain of a kind in `survive_loss_of` is left out, since layouts already allow for its loss.
[[nodiscard]] std::vector<std::string> sharing_warnings(
    const std::vector<MemberSetup>& backends, const std::vector<std::string>& survive_loss_of,
    const MountTable& mounts);

// Both kinds, by this process's mount table.
[[nodiscard]] std::vector<std::string> location_warnings(
    const std::vector<MemberSetup>& backends, const std::vector<std::string>& survive_loss_of);

}  // namespace strewfs
