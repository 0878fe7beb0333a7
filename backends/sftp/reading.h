#pragma once

#include <optional>
#include <string>

#include "backends/sftp/session.h"
#include "base/buffer.h"

namespace strewfs::sftp {

// As Backend::get. With a `generation` the file stays open, which saves the next read of it one of
// its two round trips, as long as the generation, and the size and time at `path`, are the same.
[[nodiscard]] Result<Buffer> read_range(Session& session, const std::string& path,
                                        std::uint64_t offset, std::uint64_t length,
                                        std::optional<std::uint64_t> generation);

}  // namespace strewfs::sftp
