#include "fs/cli/config/table.h"

#include <string>

#include "base/text.h"
#include "fs/cli/config/complaint.h"
#include "fs/cli/config/words.h"

namespace strewfs::config_file {
namespace {

// The tables that take `name`; empty if none does.
std::string homes_of(std::string_view name, std::span<const Vocabulary> all) {
  std::string homes;
  for (const Vocabulary& table : all) {
    if (std::ranges::find(table.names, name) == table.names.end()) continue;
    if (!homes.empty()) homes += " or ";
    homes += table.heading.empty() ? fmt::format("in a table of its own, [{}]", name)
                                   : fmt::format("under {}", table.heading);
  }
  return homes;
}

std::string remedy_for(const Value& entry, const Vocabulary& here,
                       std::span<const Vocabulary> all) {
  if (entry.find("url")) {
    return "A backend's heading is [backends.NAME], with quotes around a name that has a dot.";
  }
  if (const std::string homes = homes_of(entry.key(), all); !homes.empty()) {
    return fmt::format("It belongs {}.", homes);
  }
  if (const auto like = nearest(entry.key(), here.names)) {
    return fmt::format("Did you mean {}?", quote(*like));
  }
  for (const Vocabulary& table : all) {
    if (const auto like = nearest(entry.key(), table.names)) {
      return fmt::format("Did you mean {}, {}?", quote(*like), homes_of(*like, all));
    }
  }
  return fmt::format("Remove it, or use {}.", one_of(here.names));
}

}  // namespace

Failure unknown_key(const Value& entry, const Vocabulary& here, std::span<const Vocabulary> all) {
  return complain(entry.where(), "unknown {} {}{}{}. {}", entry.is_table() ? "table" : "key",
                  quote(entry.key()), here.heading.empty() ? "" : " in ", here.heading,
                  remedy_for(entry, here, all));
}

}  // namespace strewfs::config_file
