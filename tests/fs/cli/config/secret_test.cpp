#include "tests/fs/cli/config/config_folder.h"
#include "tests/fs/cli/config/surroundings.h"

namespace strewfs::test {
namespace {

Result<std::string> revealed(const std::string& typed, const std::string& folder = "/") {
  return must(Secret::parse(typed, folder, "--flag")).reveal();
}

TEST_CASE("a literal secret is kept exactly") {
  const std::string typed = GENERATE(" Two Words ", "envy:x", "env", ":");
  CHECK(must(revealed(typed)) == typed);
}

TEST_CASE("a variable is looked up when its secret is needed") {
  const Secret secret = must(Secret::parse("ENV:STREWFS_TEST_Secret", "/", "--flag"));
  const Error unset = error_of(secret.reveal());
  CHECK(unset.fault == Fault::invalid);
  CHECK_THAT(unset.message, says("--flag: ") && says(R"("STREWFS_TEST_Secret" is not set)"));

  const Variable empty("STREWFS_TEST_Secret", "");
  CHECK_THAT(error_of(secret.reveal()).message, says("is empty"));
  const Variable set("STREWFS_TEST_Secret", "sesame");
  CHECK(must(secret.reveal()) == "sesame");
}

TEST_CASE_METHOD(ConfigFolder, "a secret's file loses only its last line ending") {
  const auto [contents, value] = GENERATE(table<std::string, std::string>({
      {"sesame", "sesame"},
      {"sesame\n", "sesame"},
      {" sesame \r\n", " sesame "},
      {"a\nb\n\n", "a\nb\n"},
  }));
  write_file(at("phrase"), contents);
  CHECK(must(revealed("file:phrase", at(""))) == value);
}

TEST_CASE_METHOD(ConfigFolder, "a file that holds no secret is refused") {
  write_file(at("blank"), "\n");
  write_file(at("huge"), std::string((64 * kKiB) + 1, 'x'));
  CHECK_THAT(error_of(revealed("file:" + at("blank"))).message, says("it is empty"));
  CHECK_THAT(error_of(revealed("file:" + at("huge"))).message, says("over 64 KiB"));
  CHECK_THAT(error_of(revealed("file:" + at("missing"))).message, says("No such file"));
  CHECK_THAT(error_of(revealed("file:" + at(""))).message, says("Is a directory"));
}

TEST_CASE("a secret that names nothing is refused at once") {
  const std::string typed = GENERATE("", "env:", "env:$NAME", "file:");
  CHECK_THAT(error_of(Secret::parse(typed, "/", "--flag")).message, says("--flag: "));
}

TEST_CASE_METHOD(ConfigFolder, "no message depends on a secret") {
  const auto [heading, line] = GENERATE(table<std::string, std::string>({
      {"[volume]", "passphrase = {}"},
      {"[volume]", "passphrase = tru{}"},
      {"[volume]", "passphrase = 1{}"},
      {"[volume]", "passphrase = \"{}"},
      {"[volume]", R"(passphrase = "a"{}")"},
      {"[volume]", R"(passphrase = "\{}")"},
      {"[volume]", "passphrase = '{}\xe9'"},
      {"[volume]", "passphrase = ['{}']"},
      {"[volume]", "passphrase = 'env:{}!'"},
      {"[volume]", "pasphrase = '{}'"},
      {"[volume]", "{}"},
      {"[backends.a]", "secret_key = '{}'\nurl = 'a'"},
      {"[backends.a]", "url = 'sftp://me:{}@host/x'"},
      {"[backends.a]", "url = 'https://me:{}@host/x'"},
      {"[backends.a]", "url = 'file://me:{}@host/x'"},
      {"[backends.a]", "url = 'me:{}@host/x'"},
      {"[backends.a]", "url = 'sftp://me:12/{}@host/x'"},
      {"[backends.a]", "url = 'sftp://me:a@b/{}@host/x'"},
      {"[backends.a]", "url = 'webdav://me:{}#?@host/x'"},
      {"[backends.a]", "url = 'webdav://me%3A{}@host/x'"},
      {"[backends.a]", "url = 'webdav://me:{}'"},
      {"[backends.a]", "url = 'webdav://host/x?token={}'"},
      {"[backends.a]", "url = 's3://{}@bucket'"},
      {"[backends.a]", "url = 's3://key:{0}/{0}@bucket'"},
      {"[backends.a]", "endpoint = 'https://key:{}@host'"},
      {"[backends.a]", "user = 'me:{}'"},
      {"[backends.a]", "password = {}"},
      {"[backends.a]", "secret_key = \"{}"},
      {"[backends.a]", "secret_access_key = '{}'"},
  }));
  CAPTURE(line);
  const std::string text = heading + "\n" + line + "\n";
  CHECK(refusal(fmt::format(fmt::runtime(text), "sesame"), 2) ==
        refusal(fmt::format(fmt::runtime(text), "qwyjibo"), 2));
}

}  // namespace
}  // namespace strewfs::test
