#include "base/error.h"

#include <cerrno>
#include <cstdlib>
#include <system_error>

#include "base/log.h"

namespace strewfs {

int Error::to_errno() const {
  if (fault == Fault::posix) return code;
  return fault == Fault::no_space ? ENOSPC : EIO;
}

std::string Error::describe() const {
  return message.empty() ? std::generic_category().message(code) : message;
}

Error Error::within(std::string_view context) const {
  return {fault, code, fmt::format("{}: {}", context, describe())};
}

Failure system_failure(int code, std::string_view action) {
  Fault fault = Fault::failed;
  if (code == ENOENT) fault = Fault::not_found;
  if (code == EEXIST) fault = Fault::exists;
  if (code == ENOSPC || code == EDQUOT) fault = Fault::no_space;
  return fail(fault, "{}: {}", action, std::generic_category().message(code));
}

void abort_on_bug(std::string_view what, std::source_location where) {
  log::error("bug at {}:{}: expected {}. Stopping so that nothing wrong is stored.",
             where.file_name(), where.line(), what);
  std::abort();
}

}  // namespace strewfs
