#pragma once

#include <string>
#include <vector>

#include "base/code_spec.h"
#include "base/text.h"

// How commands show things to a person.
namespace strewfs {

// Prints rows with their columns lined up.
void print_table(const std::vector<std::vector<std::string>>& rows);

// "xcode:5 (any 3 of 5 backends)".
std::string describe_code(CodeSpec code);

// "99.99%", for a fraction from a reply.
std::string describe_availability(double fraction);

// One line on standard error that is rewritten in place; silent unless that is a terminal.
class ProgressLine {
 public:
  ProgressLine() = default;
  ProgressLine(const ProgressLine&) = delete;
  ProgressLine& operator=(const ProgressLine&) = delete;
  ~ProgressLine() { show(""); }

  [[nodiscard]] static bool visible();
  void show(const std::string& text);

 private:
  std::string shown_;
};

}  // namespace strewfs
