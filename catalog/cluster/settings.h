#pragma once

#include <string>
#include <vector>

#include "base/clock.h"

namespace strewfs::cluster {

struct Settings {
  std::vector<std::string> endpoints;  // Of etcd: "https://host:port" or "http://...".
  std::string ca_file;                 // Empty for the system's.
  std::string cert_file;               // With `key_file`; empty for no client certificate.
  std::string key_file;
  Duration lease = std::chrono::seconds(10);  // How long a silent machine keeps what it holds.

  bool operator==(const Settings&) const = default;
};

}  // namespace strewfs::cluster
