#pragma once

#include <filesystem>
#include <string>

#include "fs/cli/config/config.h"
#include "tests/support/catch.h"
#include "tests/support/scratch.h"

namespace strewfs::test {

// Tables for backends b1, b2 and so on, in folders of those names. Two lines each.
inline std::string backends(int count) {
  std::string text;
  for (int number = 1; number <= count; ++number) {
    text += fmt::format("[backends.b{0}]\nurl = \"b{0}\"\n", number);
  }
  return text;
}

// A scratch folder in which text is read as the file strewfs.toml.
class ConfigFolder {
 public:
  [[nodiscard]] std::string at(std::string_view name) const { return (root_ / name).string(); }
  [[nodiscard]] std::string file() const { return at("strewfs.toml"); }

  [[nodiscard]] Config accepted(const std::string& text) const {
    return must(parse_config(bytes_of(text), file()));
  }

  // The message, once it is seen to name this file and `line` (zero for none) and to be complete.
  [[nodiscard]] std::string refusal(const std::string& text, int line) const {
    const Error error = error_of(parse_config(bytes_of(text), file()));
    const std::string place = line == 0 ? file() + ": " : fmt::format("{}:{}: ", file(), line);
    CAPTURE(error.message);
    CHECK(error.fault == Fault::invalid);
    CHECK(error.message.substr(0, place.size()) == place);
    CHECK((error.message.ends_with('.') || error.message.ends_with('?')));
    return error.message;
  }

  void link(std::string_view name, const std::string& target) const {
    std::filesystem::create_symlink(target, at(name));
  }

 private:
  Scratch scratch_;
  std::filesystem::path root_ = std::filesystem::canonical(scratch_.path());
};

}  // namespace strewfs::test
