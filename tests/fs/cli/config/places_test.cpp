#include <pwd.h>

#include "tests/fs/cli/config/config_folder.h"
#include "tests/fs/cli/config/surroundings.h"

namespace strewfs::test {
namespace {

std::string backend_at(const std::string& url, std::string_view name = "a") {
  return fmt::format("[backends.{}]\nurl = \"{}\"\n", name, url);
}

TEST_CASE_METHOD(ConfigFolder, "a folder may be named in many ways") {
  const Variable home("HOME", "/home/zoë/");
  const auto [url, path] = GENERATE(table<std::string, std::string>({
      {"/mnt/mon disque é/", "/mnt/mon disque é"},
      {"//mnt/./a//", "/mnt/a"},
      {"/mnt/50%20", "/mnt/50%20"},
      {"/mnt/a:b", "/mnt/a:b"},
      {"~", "/home/zoë"},
      {"~/disk", "/home/zoë/disk"},
      {"file:///mnt/my%20caf%C3%a9/", "/mnt/my café"},
      {"FILE://LocalHost/mnt/My Disk", "/mnt/My Disk"},
      {"file:/mnt/a", "/mnt/a"},
  }));
  CAPTURE(url);
  CHECK(accepted(backend_at(url)).backends.at(0).address.path == path);
}

TEST_CASE_METHOD(ConfigFolder, "a user's home comes from the account") {
  const Variable home("HOME", "/elsewhere");
  const passwd* root = getpwnam("root");  // NOLINT(concurrency-mt-unsafe): there is one thread.
  REQUIRE(root != nullptr);
  const std::string expected = std::filesystem::path(root->pw_dir) / "disk";
  CHECK(accepted(backend_at("~root/disk")).backends.at(0).address.path == expected);
}

TEST_CASE_METHOD(ConfigFolder, "a path that nobody meant is refused") {
  const auto [url, cause] = GENERATE(table<std::string, std::string>({
      {"", "empty"},
      {"ftp://host/x", R"(unknown URL scheme "ftp")"},
      {"file://mnt/disk", "three slashes"},
      {"file://", "three slashes"},
      {"file:///mnt/100%", "%25"},
      {"file:///mnt/%zz", "%25"},
      {"file:///mnt/a%00b", "zero byte"},
      {"nas:/export", "another machine's folder"},
      {"D:/data", "Windows drive"},
      {R"(data\new)", "backslash"},
      {R"(data\\old)", "backslash"},
      {" /mnt/a", "space"},
      {"$HOME/disk", "not expanded"},
      {"~no-such-user/disk", "no home folder"},
      {std::string(256, 'x'), "too long"},
  }));
  CAPTURE(url);
  CHECK_THAT(refusal(backend_at(url), 2), says(cause));
}

TEST_CASE_METHOD(ConfigFolder, "relative paths start at the file, however it is reached") {
  std::filesystem::create_directories(at("real/deep"));
  write_file(at("real/deep/c.toml"), backend_at("../disk"));
  link("folder", "real/deep");
  link("link.toml", "real/deep/c.toml");
  const WorkingDirectory inside(at("real"));
  for (const char* path : {"deep/c.toml", "../folder/c.toml", "../link.toml"}) {
    CAPTURE(path);
    const Config config = must(load_config(path));
    CHECK(config.path.starts_with(at("")));
    CHECK(config.backends.at(0).address.path == at("real/disk"));
    CHECK(std::filesystem::weakly_canonical(config.state_dir) == at("real/deep/state"));
  }
}

TEST_CASE_METHOD(ConfigFolder, "backends keep out of one another") {
  link("unplugged", "disks/one");
  const auto [url, cause] = GENERATE(table<std::string, std::string>({
      {"disks/one/", "at the same place as"},
      {"disks/two/../one", "at the same place as"},
      {"unplugged", "which leads to"},
      {"unplugged/sub", R"(is inside backend "a")"},
      {"disks", R"(is inside backend "b")"},
  }));
  CAPTURE(url);
  CHECK_THAT(refusal(backend_at("disks/one") + backend_at(url, "b"), 4), says(cause));
}

TEST_CASE_METHOD(ConfigFolder, "like names and looping links are not overlaps") {
  link("loop", "loop");
  const std::string text = backend_at("disk") + backend_at("disk2", "b") + backend_at("loop", "c");
  CHECK(accepted(text).backends.at(2).address.path == at("loop"));
}

TEST_CASE_METHOD(ConfigFolder, "local files and backends keep out of one another") {
  link("alias", at("b1"));
  const auto with = [](const std::string& line) {
    return "[volume]\n" + line + "\n" + backends(1);
  };
  CHECK_THAT(refusal(with("state_dir = 'alias/s'"), 2),
             says("state_dir") && says("inside backend"));
  CHECK_THAT(refusal(with("key_file = 'b1/k'"), 2), says("key_file") && says("inside backend"));
  CHECK_THAT(refusal(with("passphrase = 'file:b1/p'"), 2), says("inside backend"));
  CHECK_THAT(refusal(with("state_dir = '.'"), 4), says("is inside state_dir"));
  CHECK_THAT(refusal(with("key_file = 'state'"), 2), says("not a folder"));
  CHECK_THAT(refusal(with("state_dir = 'file:///s'"), 2), says("cannot be a URL"));
  CHECK_THAT(refusal(backend_at("."), 0), says("state_dir") && says("inside backend"));
}

TEST_CASE_METHOD(ConfigFolder, "a mount point keeps clear of all that the volume needs") {
  std::filesystem::create_directory(at("links"));
  link("links/usb", "../disks/usb");
  link("alias", "local");
  const Config config = accepted("[volume]\nstate_dir = 'local/state'\nkey_file = 'keys/k'\n" +
                                 backend_at("links/usb"));
  const WorkingDirectory inside(at(""));
  must(check_mount_point(config, "disks/usb2"));

  const auto [mount_point, blamed, cause] = GENERATE(table<std::string, std::string, std::string>({
      {"disks", ":5: backend", "would hide it"},
      {"links", ":5: backend", "would hide it"},
      {"alias/", ":2: state_dir", "would hide it"},
      {"/", ":2: state_dir", "would hide it"},
      {"keys", ": key_file", "would hide it"},
      {"disks/usb/mnt", ":5: the mount point", "is inside backend"},
      {"local/state/mnt", ":2: the mount point", "is inside state_dir"},
  }));
  CAPTURE(mount_point);
  const Error error = error_of(check_mount_point(config, mount_point));
  CHECK(error.fault == Fault::invalid);
  CHECK_THAT(error.message, says(file() + blamed) && says(cause));
}

}  // namespace
}  // namespace strewfs::test
