#pragma once

#include <fmt/core.h>

#include <algorithm>
#include <string>
#include <string_view>

#include "base/bytes.h"

namespace strewfs::test {

inline MutableBytes writable(std::string& text) { return std::as_writable_bytes(std::span(text)); }

// Empty if they are equal. It keeps megabytes out of the report of a failure.
inline std::string difference(std::string_view got, std::string_view wanted) {
  if (got == wanted) return {};
  return fmt::format("got {} bytes and wanted {}; they part at byte {}", got.size(), wanted.size(),
                     std::ranges::mismatch(got, wanted).in1 - got.begin());
}

}  // namespace strewfs::test

#define REQUIRE_SAME_BYTES(got, wanted) \
  REQUIRE_THAT(::strewfs::test::difference(got, wanted), Catch::Matchers::Equals(""))
