#pragma once

#include <string>
#include <vector>

#include "backends/sftp/session.h"

namespace strewfs::sftp {

// As Backend::list. `opening` is the Request::open_folder of `path`.
[[nodiscard]] Result<std::vector<Listed>> read_listing(Session& session, const std::string& path,
                                                       Pending opening);

}  // namespace strewfs::sftp
