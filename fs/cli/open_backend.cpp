#include "fs/cli/open_backend.h"

#include <algorithm>

#include "backends/directory.h"
#include "backends/policies.h"
#include "fs/cli/config/driver_settings.h"

namespace strewfs {
namespace {

// Short, as a caller that is told of the failure can turn to another backend.
constexpr Duration kRetryFor = std::chrono::seconds(4);

Result<std::unique_ptr<Backend>> make_driver(const BackendConfig& backend, Duration timeout) {
  switch (backend.address.kind) {
    case Address::Kind::s3:
      return make_s3_backend(TRY(s3_settings(backend, timeout)));
    case Address::Kind::webdav:
      return make_webdav_backend(TRY(webdav_settings(backend, timeout)));
    case Address::Kind::sftp:
      return make_sftp_backend(TRY(sftp_settings(backend, timeout)));
    case Address::Kind::folder:
      break;
  }
  return make_directory_backend(real_disk(), backend.address.path);
}

}  // namespace

Result<std::unique_ptr<Backend>> open_backend(const BackendConfig& backend, Duration timeout) {
  std::unique_ptr<Backend> driver = TRY(make_driver(backend, timeout));
  if (backend.is_remote()) driver = with_retries(std::move(driver), std::min(kRetryFor, timeout));
  return with_rate_limits(std::move(driver), backend.upload_limit, backend.download_limit);
}

}  // namespace strewfs
