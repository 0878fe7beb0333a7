#pragma once

#include <utility>

#include "base/error.h"

namespace strewfs::test {

// Says which promise the volume has broken.
template <typename... Args>
Failure broken(fmt::format_string<Args...> format, Args&&... args) {
  return fail(Fault::corrupt, format, std::forward<Args>(args)...);
}

}  // namespace strewfs::test
