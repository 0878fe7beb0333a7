#pragma once

#include <string>

#include "fs/mount/json.h"

namespace strewfs {

// The reply to "status" in Prometheus's text format.
std::string metrics_text(const Json& status);

}  // namespace strewfs
