#pragma once

#include <chrono>

namespace strewfs::test {

// While it lives, the whole process's calendar can be made to jump. The steady clock runs on as it
// is.
class Calendar {
 public:
  Calendar() = default;
  Calendar(const Calendar&) = delete;
  Calendar& operator=(const Calendar&) = delete;
  ~Calendar() { set_offset({}); }

  // From the true time.
  void set_offset(std::chrono::seconds offset);
};

}  // namespace strewfs::test
