#pragma once

#include "backends/remote.h"
#include "fs/cli/config/config.h"

// What the driver of each kind of remote backend needs. This is where secrets are looked up: one
// that cannot be found, or a named file that cannot be read, is Fault::invalid. No connection is
// opened.
namespace strewfs {

[[nodiscard]] Result<S3Settings> s3_settings(const BackendConfig& backend, Duration timeout);
[[nodiscard]] Result<WebDavSettings> webdav_settings(const BackendConfig& backend,
                                                     Duration timeout);
[[nodiscard]] Result<SftpSettings> sftp_settings(const BackendConfig& backend, Duration timeout);

}  // namespace strewfs
