#include "tests/fs/cli/config/config_folder.h"

namespace strewfs::test {
namespace {

// The code is on line 2 and `target` starts on line 4.
std::string asking(const std::string& code, const std::string& target) {
  return fmt::format("[volume]\ncode = '{}'\n[target]\n{}\n", code, target);
}

// One backend for each letter, in the site of that name.
std::string in_sites(std::string_view sites) {
  std::string text;
  for (std::size_t at = 0; at < sites.size(); ++at) {
    text += fmt::format("[backends.b{0}]\nurl = 'b{0}'\ndomains.site = '{1}'\n", at, sites[at]);
  }
  return text;
}

constexpr const char* kAnySite = "survive_loss_of = ['site']";

TEST_CASE_METHOD(ConfigFolder, "code and survive are worked out from each other") {
  const auto [count, asked, target, code, survive] =
      GENERATE(table<int, std::string, std::string, std::string, int>({
          {1, "auto", "", "copies:1", 0},
          {2, "auto", "", "copies:2", 1},
          {4, "auto", "", "rs:3+1", 1},
          {5, "AUTO", "", "xcode:5", 2},
          {6, "auto", "", "rs:4+2", 2},
          {20, "auto", "", "rs:14+2", 2},
          {5, "auto", "survive = 0", "rs:4+1", 0},
          {5, "auto", "survive = 4", "copies:5", 4},
          {6, "XCode:5", "", "xcode:5", 2},
          {5, "rs:4+1", "", "rs:4+1", 1},
          {6, "rs:3+3", "", "rs:3+3", 2},
          {20, "rs:4+16", "survive = 16", "rs:4+16", 16},
      }));
  CAPTURE(count, asked, target);
  const Config config = accepted(asking(asked, target) + backends(count));
  CHECK(config.code.to_string() == code);
  CHECK(config.survive == survive);
}

TEST_CASE_METHOD(ConfigFolder, "redundancy that the backends cannot give is refused") {
  CHECK_THAT(refusal(asking("rs:4+2", "") + backends(5), 2),
             says("6 fragments") && says("5 backends"));
  CHECK_THAT(refusal(asking("auto", "survive = 3") + backends(3), 4), says("lower survive to 2"));
  CHECK_THAT(refusal(asking("rs:4+1", "survive = 2") + backends(5), 4),
             says("rs:4+1 survives the loss of 1 backend"));
  CHECK_THAT(refusal(asking("auto", "survive = 16") + backends(20), 4), says("at most 16"));
}

TEST_CASE_METHOD(ConfigFolder, "with auto no site holds more than the parity") {
  const auto [sites, code] = GENERATE(table<std::string, std::string>({
      {"aabbcc", "rs:4+2"},
      {"aaabbb", "rs:3+3"},
      {"aaaab", "copies:3"},
      {"aAb", "copies:2"},
  }));
  CAPTURE(sites);
  CHECK(accepted(asking("auto", kAnySite) + in_sites(sites)).code.to_string() == code);
}

TEST_CASE_METHOD(ConfigFolder, "survive_loss_of is refused where it cannot be kept") {
  CHECK(accepted(asking("rs:3+3", kAnySite) + in_sites("aaabbb")).code.n == 6);
  CHECK_THAT(refusal(asking("rs:4+2", kAnySite) + in_sites("aaabbb"), 4),
             says("room for 4 of its 6"));
  CHECK_THAT(refusal(asking("rs:2+0", kAnySite) + in_sites("ab"), 4), says("without parity"));
  CHECK_THAT(refusal(asking("auto", kAnySite) + in_sites("aAa"), 4),
             says(R"(every backend's "site" is "a")"));
  CHECK_THAT(refusal(asking("auto", kAnySite) + in_sites("ab") + "[backends.x]\nurl = 'x'", 4),
             says(R"(backend "x" lacks)"));
  CHECK_THAT(refusal(asking("auto", "survive_loss_of = 'sites'") + in_sites("ab"), 4),
             says(R"(Did you mean "site"?)"));
}

}  // namespace
}  // namespace strewfs::test
