#pragma once

#include <memory>

#include "backends/backend.h"
#include "fs/cli/config/config.h"

namespace strewfs {

// The backend's driver, with retries and its rate limits. It looks up the secrets, and is
// Fault::invalid without them, but does not touch the backend. A remote call fails after `timeout`
// without progress.
[[nodiscard]] Result<std::unique_ptr<Backend>> open_backend(const BackendConfig& backend,
                                                            Duration timeout);

}  // namespace strewfs
