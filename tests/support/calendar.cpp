#include "tests/support/calendar.h"

#include <dlfcn.h>

#include <atomic>
#include <ctime>

namespace {

std::atomic<std::int64_t> offset_seconds = 0;

}  // namespace

// This takes the place of the C library's, in each test program that uses a Calendar.
// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): the library's are reserved.
extern "C" int clock_gettime(clockid_t clock, timespec* time) noexcept {
  static const auto real =
      reinterpret_cast<int (*)(clockid_t, timespec*)>(dlsym(RTLD_NEXT, "clock_gettime"));
  const int code = real(clock, time);
  if (clock == CLOCK_REALTIME) time->tv_sec += offset_seconds;
  return code;
}

// NOLINTNEXTLINE(readability-convert-member-functions-to-static): the object is what undoes it.
void strewfs::test::Calendar::set_offset(std::chrono::seconds offset) {
  offset_seconds = offset.count();
}
