#include <sys/stat.h>

#include "tests/fs/cli/config/config_folder.h"
#include "tests/support/random.h"

namespace strewfs::test {
namespace {

using namespace std::string_literals;

std::string utf16(std::u16string_view text, bool big_endian) {
  std::string bytes;
  for (const char16_t unit : text) {
    bytes += static_cast<char>(big_endian ? unit >> 8 : unit);
    bytes += static_cast<char>(big_endian ? unit : unit >> 8);
  }
  return bytes;
}

TEST_CASE_METHOD(ConfigFolder, "UTF-8 is read with any mark and line ending") {
  const std::string mark = GENERATE("", "\ufeff", "\ufeff\ufeff");
  const std::string end = GENERATE("\n", "\r\n", "\r");
  const Config config =
      accepted(mark + "# a" + end + "[backends.a]" + end + "url = '/é €😀'" + end);
  CHECK(config.backends.at(0).address.path == "/é €😀");
  CHECK(config.backends.at(0).where == file() + ":3");
}

TEST_CASE_METHOD(ConfigFolder, "UTF-16 is read in either order, marked or not") {
  const std::u16string mark = GENERATE(u""s, u"\ufeff"s);
  const bool big_endian = GENERATE(false, true);
  const Config config = accepted(utf16(mark + u"[backends.a]\r\nurl = '/é €😀一'\r\n", big_endian));
  CHECK(config.backends.at(0).address.path == "/é €😀一");
  CHECK(config.backends.at(0).where == file() + ":2");
}

TEST_CASE_METHOD(ConfigFolder, "text that is not Unicode is refused at its line") {
  const std::string bytes =
      GENERATE("caf\xe9 x", "\x80", "\xc0\xaf", "\xed\xa0\x80", "\xf4\x90\x80\x80", "\xe2\x82");
  CHECK_THAT(refusal("[backends.a]\r\n# " + bytes, 2), says("legacy code page"));
}

TEST_CASE_METHOD(ConfigFolder, "damaged and binary files are named as such") {
  CHECK_THAT(refusal(utf16(u"\ufeff#\n#\xd800 x", false), 2), says("UTF-16 text is damaged"));
  CHECK_THAT(refusal(utf16(u"\ufeff#\n#", true) + "x", 2), says("UTF-16 text is damaged"));
  CHECK_THAT(refusal("\xff\xfe\0\0#\0\0\0"s, 0), says("UTF-32"));
  CHECK_THAT(refusal(backends(1) + '\0', 3), says("not a text file"));
}

TEST_CASE_METHOD(ConfigFolder, "the usual syntax errors get a hint") {
  const auto [line, hint] = GENERATE(table<std::string, std::string>({
      {"cache_size = 10GiB", "needs quotes"},
      {"cache_size = 10 GB", "needs quotes"},
      {"availability = 99.9%  # “nines”", "needs quotes"},
      {"state_dir = /var/lib/x", "needs quotes"},
      {"domains = { site = home }", "needs quotes"},
      {"survive_loss_of = [site]", "needs quotes"},
      {"code = “auto”", "curly quotes"},
      {"code = \"auto”", "curly quotes"},
      {R"(state_dir = "C:\Users\me")", "backslash"},
      {R"(state_dir = "my\ disk")", "backslash"},
      {R"(state_dir = "disk\")", "backslash"},
      {"\u00a0\u00a0code = 'auto'", "no-break"},
      {"code = \"auto", "not closed"},
      {"code =", "value is missing"},
      {"code = 'auto',", "something follows the value"},
      {"availability = 0,999", "decimals with a point"},
      {"code: 'auto'", "key = \"value\""},
      {"```toml", "code fence"},
      {"; a comment", "comments start with #"},
      {"# \x1b", "control character"},
      {"domains = { site = 'a', }", "not well formed"},
      {"[backends.my disk]", "quotes around a name"},
      {"[volume]", "already defined"},
  }));
  CAPTURE(line);
  CHECK_THAT(refusal("[volume]\n" + line + "\n" + backends(1), 2), says(hint));
}

TEST_CASE_METHOD(ConfigFolder, "absurdly deep nesting is refused") {
  std::string key = "a";
  while (key.size() < 16'000) key += ".a";
  CHECK_THAT(refusal(key + " = 1", 1), says("unknown table"));
  while (key.size() < 900'000) key += ".a";
  CHECK_THAT(refusal(key + " = 1", 1), says("line is over 16 KiB"));
  CHECK_THAT(refusal("a = " + std::string(10'000, '['), 1), says("not valid TOML"));
}

TEST_CASE_METHOD(ConfigFolder, "random damage gives a config or a message that is safe to print") {
  const std::string sound =
      "[volume]\ncode = 'rs:1+1'\ncache_size = \"1.5g\"\n[target]\n"
      "survive_loss_of = []\navailability = 0.99\n" +
      backends(2);
  Random random;
  for (int round = 0; round < 3000; ++round) {
    std::string text = sound;
    for (int edit = 0; edit < 3; ++edit) {
      const char byte = random.one_in(2) ? random.bytes(1)[0] : sound[random.below(sound.size())];
      text.replace(random.below(text.size()), random.below(3), 1, byte);
    }
    const Result<Config> config = parse_config(bytes_of(text), file());
    if (config) continue;
    const std::string& message = config.error().message;
    CAPTURE(text, message);
    REQUIRE(message.starts_with(file() + ":"));
    REQUIRE(std::ranges::none_of(message, [](unsigned char byte) { return byte < ' '; }));
  }
}

TEST_CASE_METHOD(ConfigFolder, "a config may have up to 1 MiB") {
  std::string text = backends(1);
  text.resize(kMiB, '\n');
  write_file(file(), text);
  CHECK(must(load_config(file())).backends.size() == 1);
  write_file(file(), text + "\n");
  CHECK_THAT(error_of(load_config(file())).message, says("over 1 MiB"));
}

TEST_CASE_METHOD(ConfigFolder, "keys that nest without end are refused, over many lines too") {
  std::string line = "{";
  while (line.size() < 8000) line += "a.";
  std::string text = "x = [\n";
  for (int level = 0; level < 100; ++level) text += line + "a = [\n";
  for (int level = 0; level < 100; ++level) text += "]}\n";
  CHECK_THAT(error_of(parse_config(bytes_of(text + "]"), file())).message, says("dots"));
}

TEST_CASE_METHOD(ConfigFolder, "a backend's name must be short and fit for a terminal") {
  const std::string name =
      GENERATE(as<std::string>{}, R"(a\u009b)", R"(a\u202e)", R"(a\n)", std::string(256, 'a'));
  const std::string text = fmt::format("[backends.\"{}\"]\nurl = \"/disk\"\n", name);
  CHECK_THAT(error_of(parse_config(bytes_of(text), file())).message, says("cannot name a backend"));
}

TEST_CASE_METHOD(ConfigFolder, "only a regular file is read as the config") {
  REQUIRE(mkfifo(at("pipe").c_str(), 0600) == 0);
  const auto [name, cause] = GENERATE(table<std::string, std::string>({
      {"pipe", "it is a pipe"},
      {".", "it is a folder"},
      {"missing", "strewfs init"},
      {"new\nline", "new\\nline"},
  }));
  const Error error = error_of(load_config(at(name)));
  CHECK(error.fault == Fault::invalid);
  CHECK_THAT(error.message, says(cause));
}

}  // namespace
}  // namespace strewfs::test
