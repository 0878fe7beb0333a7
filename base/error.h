#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <expected>
#include <source_location>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>

namespace strewfs {

// What a caller may conclude from a failure.
enum class Fault : std::uint8_t {
  posix,        // An ordinary answer to a filesystem call; `Error::code` says which.
  not_found,    // The storage answered and lacks the object.
  exists,       // The storage answered and already has it.
  unreachable,  // No answer came, which says nothing about the object.
  busy,         // The same call may succeed in a moment.
  corrupt,      // Bytes arrived and failed their check.
  foreign,      // They belong to another volume.
  newer,        // A later version of strewfs wrote them.
  no_space,
  invalid,  // The command line or the config is wrong.
  failed,   // Anything else.
};

struct Error {
  Fault fault = Fault::failed;
  int code = 0;  // For Fault::posix an errno; for Fault::busy the milliseconds asked to wait.
  std::string message;  // What failed, why, and what to do; empty for Fault::posix.

  // What the kernel is told. Trouble with storage is EIO or ENOSPC, never its own errno.
  [[nodiscard]] int to_errno() const;

  // The message, or for a bare errno its meaning.
  [[nodiscard]] std::string describe() const;

  // The same failure, with "`context`: " before its message.
  [[nodiscard]] Error within(std::string_view context) const;
};

template <typename T>
using Result = std::expected<T, Error>;
using Status = Result<void>;
using Failure = std::unexpected<Error>;

template <typename... Args>
[[nodiscard]] Failure fail(Fault fault, fmt::format_string<Args...> format, Args&&... args) {
  return Failure(Error{fault, 0, fmt::format(format, std::forward<Args>(args)...)});
}

// An ordinary "no" from the filesystem, such as ENOENT or ENOTEMPTY.
[[nodiscard]] inline Failure refuse(int code) { return Failure(Error{Fault::posix, code, {}}); }

// A failed system call, as "`action`: reason".
[[nodiscard]] Failure system_failure(int code, std::string_view action);

[[noreturn]] void abort_on_bug(std::string_view what, std::source_location where);

// For a programmer's mistake, never for failing storage. Checked in every build.
inline void require(bool holds, std::string_view what,
                    std::source_location where = std::source_location::current()) {
  if (!holds) abort_on_bug(what, where);
}

namespace detail {
template <typename T>
T unwrap(Result<T>& result) {
  return std::move(*result);
}
inline void unwrap(Status& /*status*/) {}
}  // namespace detail

}  // namespace strewfs

#define STREWFS_JOIN_NOW(a, b) a##b
#define STREWFS_JOIN(a, b) STREWFS_JOIN_NOW(a, b)
#define STREWFS_TRY_AS(name, ...)                                    \
  ({                                                                 \
    auto name = (__VA_ARGS__);                                       \
    if (!(name)) return ::strewfs::Failure(std::move(name).error()); \
    ::strewfs::detail::unwrap(name);                                 \
  })

// The value of a Result; on failure, returns its error from the enclosing function.
#define TRY(...) STREWFS_TRY_AS(STREWFS_JOIN(tried_, __COUNTER__), __VA_ARGS__)
