#include "tests/fs/cli/config/config_folder.h"
#include "tests/fs/cli/config/surroundings.h"

namespace strewfs::test {
namespace {

TEST_CASE_METHOD(ConfigFolder, "a starter names each backend after its folder") {
  std::filesystem::create_directory(at("work"));
  const WorkingDirectory inside(at("work"));
  const Config config = accepted(
      must(starter_config({"disk/", "file:///a/disk", "/b/disk-2", "/c/disk", "/é.1"}, "RS:3+2")));
  std::vector<std::string> names;
  names.reserve(config.backends.size());
  for (const BackendConfig& backend : config.backends) names.push_back(backend.name);
  CHECK(names == std::vector<std::string>{"disk", "disk-2", "disk-2-2", "disk-3", "é.1"});
  CHECK(config.backends.at(0).address.path == at("work/disk"));
  CHECK(config.code.to_string() == "rs:3+2");
}

TEST_CASE_METHOD(ConfigFolder, "folders that all end alike are named after what differs") {
  const Config config = accepted(must(starter_config({"/mnt/a/my/vol", "/b/my/vol"}, "auto")));
  CHECK(config.backends.at(0).name == "a");
  CHECK(config.backends.at(1).name == "b");
  CHECK(config.backends.at(1).address.path == "/b/my/vol");
}

TEST_CASE_METHOD(ConfigFolder, "any folder name survives the starter") {
  const std::string name =
      GENERATE("a \"b\" 'c'", "back\\slash", "x\"\n[cluster]", "caf\xe9", "50%", "end ", " ",
               "${x}", "{}#", "tab\t%41", "\x7f", "a\u200bb");
  CAPTURE(name);
  const Config config = accepted(must(starter_config({"/mnt/" + name}, "auto")));
  CHECK(config.backends.at(0).address.path == "/mnt/" + name);
}

TEST_CASE_METHOD(ConfigFolder, "a starter's auto code follows backends that are added later") {
  const std::string text = must(starter_config({"/mnt/a"}, "Auto"));
  CHECK(accepted(text + backends(4)).code.to_string() == "xcode:5");
}

TEST_CASE_METHOD(ConfigFolder, "the keys that a starter comments out show the defaults") {
  std::string text = must(starter_config({"/mnt/a", "/mnt/b"}, "auto"));
  const Config plain = accepted(text);
  for (const std::string key :
       {"key_file", "state_dir", "spool_size", "compression", "fsync", "io_timeout", "survive"}) {
    text.erase(text.find("# " + key + " = "), 2);
  }
  const auto settings = [](const Config& config) {
    return std::tie(config.key_file, config.state_dir, config.spool_size, config.compress,
                    config.fsync_to_backends, config.io_timeout, config.survive);
  };
  CHECK(settings(accepted(text)) == settings(plain));
}

TEST_CASE("a wrong starter is put down to its flag") {
  const auto message = [](const std::vector<std::string>& urls, const std::string& code) {
    return error_of(starter_config(urls, code)).message;
  };
  CHECK_THAT(message({}, "auto"), says("--backend: there are 0 backends"));
  CHECK_THAT(message({"sftp://me:pw@host"}, "auto"), says("--backend: the URL holds a password"));
  CHECK_THAT(message({"/mnt/a", "/mnt/a/"}, "auto"), says("--backend: ") && says("same place"));
  CHECK_THAT(message({"/mnt/a"}, "xcode:6"), says("--code: ") && says("prime"));
  CHECK_THAT(message({"/mnt/a"}, "xcode:5"), says("--code: xcode:5 makes 5 fragments"));
}

}  // namespace
}  // namespace strewfs::test
