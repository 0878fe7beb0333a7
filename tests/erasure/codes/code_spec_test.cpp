#include "base/code_spec.h"

#include <algorithm>
#include <string>

#include "tests/erasure/codes/sample_stripe.h"
#include "tests/support/catch.h"

namespace strewfs::test {
namespace {

std::string refusal(std::string_view text) {
  const Error error = error_of(CodeSpec::parse(text));
  CHECK(error.fault == Fault::invalid);
  return error.message;
}

// What a refusal tells the user to write instead.
std::string remedy(std::string_view text) {
  constexpr std::string_view kLead = "; use ";
  const std::string message = refusal(text);
  REQUIRE_THAT(message, says(std::string(kLead)));
  return message.substr(message.find(kLead) + kLead.size());
}

TEST_CASE("codes are parsed in any letter case and with spaces around their parts") {
  CHECK(must(CodeSpec::parse("xcode:5")) == xcode(5));
  CHECK(must(CodeSpec::parse("rs:4+2")) == rs(4, 2));
  CHECK(must(CodeSpec::parse("copies:3")) == copies(3));
  CHECK(must(CodeSpec::parse(" XCode : 13 ")) == xcode(13));
  CHECK(must(CodeSpec::parse("RS:\t10 + 4")) == rs(10, 4));
}

TEST_CASE("codes print as they are written") {
  CHECK(xcode(5).to_string() == "xcode:5");
  CHECK(rs(4, 2).to_string() == "rs:4+2");
  CHECK(copies(3).to_string() == "copies:3");
  CHECK(xcode(5).kind_name() == "xcode");
  CHECK(rs(4, 2).kind_name() == "rs");
  CHECK(copies(3).kind_name() == "copies");
}

TEST_CASE("exactly the documented codes are valid, and exactly those parse") {
  for (int n = -1; n <= 40; ++n) {
    const bool prime = std::ranges::count(kXcodeWidths, n) > 0;
    for (int k = -1; k <= 40; ++k) {
      const bool in_range = 1 <= k && k <= n && n <= 32;
      CAPTURE(k, n);
      REQUIRE(CodeSpec{CodeKind::reed_solomon, k, n}.valid() == in_range);
      REQUIRE(CodeSpec{CodeKind::copies, k, n}.valid() == (in_range && k == 1));
      REQUIRE(CodeSpec{CodeKind::xcode, k, n}.valid() == (prime && k == n - 2));
      for (const CodeSpec spec : {rs(k, n - k), copies(n), xcode(n)}) {
        const Result<CodeSpec> parsed = CodeSpec::parse(spec.to_string());
        REQUIRE(parsed.has_value() == spec.valid());
        if (parsed) REQUIRE(*parsed == spec);
      }
    }
  }
}

TEST_CASE("a stored kind that this version does not know is not valid") {
  CHECK_FALSE(CodeSpec{static_cast<CodeKind>(3), 1, 1}.valid());
}

TEST_CASE("the best code is copies, else X-code, else Reed-Solomon") {
  CHECK(CodeSpec::best_for(1, 1) == copies(1));
  CHECK(CodeSpec::best_for(1, 3) == copies(3));
  CHECK(CodeSpec::best_for(3, 5) == xcode(5));
  CHECK(CodeSpec::best_for(29, 31) == xcode(31));
  CHECK(CodeSpec::best_for(4, 5) == rs(4, 1));
  CHECK(CodeSpec::best_for(7, 9) == rs(7, 2));
  CHECK(CodeSpec::best_for(32, 32) == rs(32, 0));
}

TEST_CASE("a refusal gives the text, the cause and the remedy") {
  CHECK(refusal("xcode:6") ==
        R"("xcode:6" is not a valid code: X-code needs a prime number of backends from 3 to 31; )"
        R"(use "xcode:5", "xcode:7" or "rs:4+2")");
  CHECK_THAT(refusal("rs:0+2"), says("at least one data fragment"));
  CHECK_THAT(refusal("rs:4+-2"), says("cannot be negative"));
  CHECK_THAT(refusal("rs:30+4"), says("at most 32 fragments"));
  CHECK_THAT(refusal("copies:0"), says("from 1 to 32"));
}

TEST_CASE("the remedy for a number out of range is the nearest valid code") {
  CHECK(remedy("xcode:25") == R"("xcode:23", "xcode:29" or "rs:23+2")");
  CHECK(remedy("xcode:2") == R"("xcode:3" or "copies:2")");
  CHECK(remedy("xcode:32") == R"("xcode:31" or "rs:30+2")");
  CHECK(remedy("xcode:37") == R"("xcode:31")");
  CHECK(remedy("xcode:-5") == R"("xcode:3")");
  CHECK(remedy("rs:0+2") == R"("rs:1+2")");
  CHECK(remedy("rs:-4+2") == R"("rs:1+2")");
  CHECK(remedy("rs:4+-2") == R"("rs:4+0")");
  CHECK(remedy("rs:30+4") == R"("rs:28+4")");
  CHECK(remedy("copies:-1") == R"("copies:1")");
  CHECK(remedy("copies:33") == R"("copies:32")");
}

TEST_CASE("huge numbers do not wrap round to valid ones") {
  CHECK(remedy("xcode:4294967301") == R"("xcode:31")");              // 2^32 + 5
  CHECK(remedy("copies:18446744073709551619") == R"("copies:32")");  // 2^64 + 3
  CHECK(remedy("rs:2147483647+2147483647") == R"("rs:1+31")");
}

TEST_CASE("malformed text is answered with the form to use") {
  for (const char* text : {"xcode", "xcode:", "xcode:five", "xcode:1 3", "xcode:5.0", "xcode:-"}) {
    CHECK_THAT(refusal(text), says("write xcode:N"));
  }
  for (const char* text : {"rs", "rs:4", "rs:4+", "rs:+2", "rs:4,2", "rs:4+2+1"}) {
    CHECK_THAT(refusal(text), says("write rs:K+M"));
  }
  for (const char* text : {"copies", "copies:3x", "copies:3:3"}) {
    CHECK_THAT(refusal(text), says("write copies:N"));
  }
  for (const char* text : {"", " ", ":", "raid:5", "4+2"}) {
    CHECK(remedy(text) == R"("xcode:5", "rs:4+2" or "copies:3")");
  }
}

}  // namespace
}  // namespace strewfs::test
