#include "catalog/rows.h"

#include <charconv>

#include "backends/drafts.h"
#include "base/text.h"

namespace strewfs {

std::string Pack::folder_name(PackId folder) { return fmt::format("{}/{:x}", kTopFolder, folder); }

std::string Pack::object(std::size_t column) const {
  const Fragment& fragment = fragments[column];
  return fmt::format("{}/{:x}-{:x}-{}", folder_name(id / kInFolder), id, fragment.epoch,
                     to_hex(fragment.id));
}

std::optional<ObjectName> ObjectName::parse(const std::string& object) {
  const std::string name = object_of(object);
  Pack pack{.fragments = {{}}};
  const char* end = name.data() + name.size();
  const char* next = std::from_chars(name.data() + (name.rfind('/') + 1), end, pack.id, 16).ptr;
  if (next != end) next = std::from_chars(next + 1, end, pack.fragments[0].epoch, 16).ptr;
  if (next == end || !from_hex({next + 1, end}, pack.fragments[0].id) || pack.object(0) != name) {
    return std::nullopt;
  }
  return ObjectName{pack.id, pack.fragments[0].epoch};
}

}  // namespace strewfs
