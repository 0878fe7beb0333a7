#pragma once

#include <stop_token>

#include "backends/remote.h"
#include "backends/sftp/ssh.h"

namespace strewfs::sftp {

// Connects, checks the host's key, and only then shows the user's key or password. It never asks on
// a terminal. A name server or an agent that hangs can hold it past the timeout and `stop`.
[[nodiscard]] Status log_in(const Ssh& ssh, const SftpSettings& settings,
                            const std::stop_token& stop);

}  // namespace strewfs::sftp
