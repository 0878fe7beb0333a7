#pragma once

// Catch2 v2 (Debian 12) and v3 behind one header, and what every test needs beside it.
#if __has_include(<catch2/catch_all.hpp>)
#include <catch2/catch_all.hpp>
#else
#include <catch2/catch.hpp>
#endif

#include <source_location>
#include <string>
#include <utility>

#include "base/error.h"

namespace strewfs::test {

// The value of a Result that must have succeeded; otherwise the test fails with its message.
template <typename T>
T must(Result<T> result, std::source_location where = std::source_location::current()) {
  if (!result) {
    FAIL(result.error().within(fmt::format("{}:{}", where.file_name(), where.line())).message);
  }
  return detail::unwrap(result);
}

// The error of a Result that must have failed.
template <typename T>
Error error_of(const Result<T>& result,
               std::source_location where = std::source_location::current()) {
  if (result) FAIL(fmt::format("{}:{}: expected a failure", where.file_name(), where.line()));
  return result.error();
}

// What the kernel would be told; zero for success.
template <typename T>
int errno_of(const Result<T>& result) {
  return result ? 0 : result.error().to_errno();
}

// Written as a matcher's shorthand: CHECK_THAT(message, says("...")).
inline auto says(const std::string& part) {
#if __has_include(<catch2/catch_all.hpp>)
  return Catch::Matchers::ContainsSubstring(part);
#else
  return Catch::Matchers::Contains(part);
#endif
}

}  // namespace strewfs::test
