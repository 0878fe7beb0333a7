#include "fs/volume/file_target.h"

#include <cmath>

#include "base/text.h"
#include "base/units.h"

namespace strewfs {

Result<FileTarget> parse_target(std::string_view text) {
  // As `echo` or a C string leaves it.
  while (text.ends_with('\n') || text.ends_with('\0')) text.remove_suffix(1);
  const double parts = std::round(TRY(parse_unavailability(text)) * kWholeTarget);
  if (parts < 1 || parts >= kWholeTarget) {
    return fail(Fault::invalid,
                "{} is no target. Give one above 0% with at most 15 nines, such as 99.999%.",
                quote(text));
  }
  return static_cast<FileTarget>(parts);
}

std::string format_target(FileTarget target) {
  constexpr FileTarget kPercent = kWholeTarget / 100;
  const FileTarget available = kWholeTarget - target;
  std::string text = fmt::format("{}.{:013}", available / kPercent, available % kPercent);
  text.erase(text.find_last_not_of('0') + 1);
  if (text.ends_with('.')) text.pop_back();
  return text + "%";
}

}  // namespace strewfs
