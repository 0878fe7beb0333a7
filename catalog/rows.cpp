#include "catalog/rows.h"

#include "base/text.h"

namespace strewfs {

// Packs that follow one another share a folder, so a new folder is seldom needed.
std::string Pack::object(std::size_t column) const {
  constexpr PackId kPacksInFolder = 4096;
  const Fragment& fragment = fragments[column];
  return fmt::format("data/{:x}/{:x}-{:x}-{}", id / kPacksInFolder, id, fragment.epoch,
                     to_hex(fragment.id));
}

}  // namespace strewfs
