#pragma once

#include <string>

#include "backends/remote.h"
#include "backends/sftp/ssh.h"

namespace strewfs::sftp {

// Where the settings and ssh's config lead.
struct Destination {
  std::string host;
  int port = 0;
  bool by_proxy = false;  // A command carries the connection.
};

// Gives `ssh` its options: the settings, then ssh's config, then the defaults.
[[nodiscard]] Result<Destination> configure(const Ssh& ssh, const SftpSettings& settings);

// Empty if it is not set.
std::string option_of(const Ssh& ssh, ssh_options_e option);

}  // namespace strewfs::sftp
