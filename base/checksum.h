#pragma once

#include <cstdint>

#include "base/bytes.h"

namespace strewfs {

// CRC-32C. Pass the checksum of what came before to continue it.
std::uint32_t crc32c(Bytes bytes, std::uint32_t so_far = 0);

}  // namespace strewfs
