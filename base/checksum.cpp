#include "base/checksum.h"

#include <isa-l/crc.h>

#include "base/error.h"

namespace strewfs {

std::uint32_t crc32c(Bytes bytes, std::uint32_t so_far) {
  require(bytes.size() <= kGiB, "a length that ISA-L's int can hold");
  // ISA-L only reads the buffer, and leaves the usual inversions to its caller.
  auto* data = reinterpret_cast<unsigned char*>(const_cast<std::byte*>(bytes.data()));
  return ~crc32_iscsi(data, static_cast<int>(bytes.size()), ~so_far);
}

}  // namespace strewfs
