#pragma once

#include <optional>
#include <string>

#include "fs/cli/config/config.h"

// What an S3 backend takes from the places where AWS's own tools look. Nothing here uses the
// network.
namespace strewfs::config_file {

struct AwsAccess {
  std::string access_key;
  std::string secret_key;
  std::string session_token;
  std::string region;
};

// The keys come together from the first of the config, the variables and the credentials file that
// has any. Failures name the backend's place in the config, and show no key.
[[nodiscard]] Result<AwsAccess> find_aws_access(const BackendConfig& backend);

// What the variables say, if anything. Failures name the variable.
[[nodiscard]] Result<std::optional<Endpoint>> endpoint_from_environment();
[[nodiscard]] Result<std::string> region_from_environment();

// Trimmed, and fit for a header and a host's name.
[[nodiscard]] Result<std::string> parse_region(std::string_view typed);

}  // namespace strewfs::config_file
