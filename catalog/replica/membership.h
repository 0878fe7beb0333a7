#pragma once

#include <string>
#include <vector>

#include "backends/fleet.h"
#include "catalog/head.h"

namespace strewfs::replica {

// The membership that the config asks for: a quorum of `survive` + 1, out of 2 x `survive` + 1
// where there are that many, or more to reach every domain. Replicas in `current` stay while the
// config has them, even if they are offline, unless they are `lost`; backends that are online and
// not `lost` fill the rest. `planned` names those to prefer, and raises the count to its own.
Membership choose_membership(Fleet& fleet, const Membership& current, const BackendSet& lost,
                             int survive, const std::vector<std::string>& survive_loss_of,
                             const std::vector<std::string>& planned = {});

}  // namespace strewfs::replica
