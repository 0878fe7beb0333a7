#include "catalog/rows.h"

#include "base/text.h"

namespace strewfs {

std::string Fragment::object() const {
  const std::string hex = to_hex(id);
  return fmt::format("data/{}/{:x}-{}", hex.substr(0, 2), epoch, hex);
}

}  // namespace strewfs
