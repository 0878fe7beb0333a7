#include "fs/cli/config/driver_settings.h"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>

#include "base/text.h"
#include "fs/cli/config/aws.h"
#include "fs/cli/config/complaint.h"

namespace strewfs {
namespace {

Result<std::string> readable(const BackendConfig& backend, std::string_view key,
                             const std::string& path) {
  if (path.empty() || faccessat(AT_FDCWD, path.c_str(), R_OK, AT_EACCESS) == 0) return path;
  const std::string cause = std::generic_category().message(errno);
  return config_file::complain(
      backend.where, "cannot read {}, the {} of backend {}: {}. Check its path and permissions.",
      quote(path), key, quote(backend.name), cause);
}

}  // namespace

Result<S3Settings> s3_settings(const BackendConfig& backend, Duration timeout) {
  const config_file::AwsAccess access = TRY(config_file::find_aws_access(backend));
  const std::string ca_file = TRY(readable(backend, "ca_file", backend.ca_file));
  return S3Settings{.endpoint = backend.endpoint ? backend.endpoint->to_string() : "",
                    .region = access.region,
                    .bucket = backend.address.bucket,
                    .prefix = backend.address.path,
                    .addressing = backend.addressing,
                    .access_key = access.access_key,
                    .secret_key = access.secret_key,
                    .session_token = access.session_token,
                    .ca_file = ca_file,
                    .timeout = timeout};
}

Result<WebDavSettings> webdav_settings(const BackendConfig& backend, Duration timeout) {
  const Address& address = backend.address;
  WebDavSettings settings{.origin = Endpoint{address.tls, address.host}.to_string(),
                          .path = address.path,
                          .user = address.user,
                          .timeout = timeout};
  settings.password = TRY(reveal(backend.password));
  settings.ca_file = TRY(readable(backend, "ca_file", backend.ca_file));
  return settings;
}

Result<SftpSettings> sftp_settings(const BackendConfig& backend, Duration timeout) {
  const Address& address = backend.address;
  SftpSettings settings{.host = address.host.name,
                        .port = address.host.port,
                        .user = address.user,
                        .path = address.path.empty() ? "." : address.path,
                        .known_hosts = backend.known_hosts,
                        .max_connections = backend.max_connections,
                        .timeout = timeout};
  settings.identity_file = TRY(readable(backend, "identity_file", backend.identity_file));
  settings.identity_passphrase = TRY(reveal(backend.identity_passphrase));
  settings.password = TRY(reveal(backend.password));
  settings.ssh_config = TRY(readable(backend, "ssh_config", backend.ssh_config));
  return settings;
}

}  // namespace strewfs
