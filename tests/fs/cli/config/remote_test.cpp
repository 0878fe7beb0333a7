#include "fs/cli/config/driver_settings.h"
#include "tests/fs/cli/config/config_folder.h"
#include "tests/fs/cli/config/surroundings.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;

std::string backend_at(const std::string& url, const std::string& keys = "",
                       std::string_view name = "a") {
  return fmt::format("[backends.{}]\nurl = '{}'\n{}\n", name, url, keys);
}

TEST_CASE("a remote place has one spelling, which reads back") {
  const auto [typed, spelled] = GENERATE(table<std::string, std::string>({
      {"s3://bucket", "s3://bucket"},
      {"S3://Old.Bucket//a/./b/", "s3://Old.Bucket/a/b"},
      {"s3://bucket/my files/caf%C3%a9", "s3://bucket/my%20files/café"},
      {"s3://bucket/50%25%3f%23@", "s3://bucket/50%25%3f%23%40"},
      {"s3://bucket/end%C2%A0", "s3://bucket/end%c2%a0"},
      {"WebDAVs://DAV.Example.net:443/", "webdavs://dav.example.net"},
      {"webdav://nas:443/a", "webdav://nas:443/a"},
      {"webdav://nas:80/~me/", "webdav://nas/~me"},
      {"webdavs://me@example.net@nas/me@example.net",
       "webdavs://me%40example.net@nas/me%40example.net"},
      {"webdavs://[2001:DB8:0::1]:8443/a%40b", "webdavs://[2001:db8::1]:8443/a%40b"},
      {"webdavs://[::1]/a@b", "webdavs://[::1]/a%40b"},
      {"sftp://Me@NAS:22/srv/a/", "sftp://Me@nas:22/srv/a"},
      {"sftp://nas:/srv", "sftp://nas/srv"},
      {"sftp://nas/", "sftp://nas/"},
      {"sftp://nas", "sftp://nas/~"},
      {"sftp://nas/~/", "sftp://nas/~"},
      {" sftp://nas/%7E/a ", "sftp://nas/~/a"},
  }));
  CAPTURE(typed);
  const Address address = must(Address::parse(typed, "/"));
  CHECK(address.to_string() == spelled);
  const Address again = must(Address::parse(spelled, "/"));
  CHECK(again.to_string() == spelled);
  CHECK(again.path == address.path);
}

TEST_CASE_METHOD(ConfigFolder, "a URL that nobody meant is refused, with the way to write it") {
  const auto [url, remedy] = GENERATE(table<std::string, std::string>({
      {"https://host/x", "webdavs://HOST/PATH"},
      {"HTTP://host/x", R"(endpoint = "http://HOST")"},
      {"ssh://host/x", "sftp://"},
      {"me@host:backups", "sftp://USER@HOST/~/"},
      {"s3:bucket", "two slashes"},
      {"s3//bucket", "two slashes"},
      {"sftp:me@host:/x", "two slashes"},
      {"s3://", "a bucket's name"},
      {"s3://host:9000/bucket", "endpoint"},
      {"s3://s3.amazonaws.com/bucket", "endpoint"},
      {"s3://bucket?region=x", "keys of their own"},
      {"s3://bucket/100%", "%25"},
      {"s3://bucket/a%0ab", "control character"},
      {"s3://bucket/caf%e9", "not UTF-8"},
      {"webdav:///x", "host is missing"},
      {"webdav://my nas/x", "not a name"},
      {"webdav://nas/a/%2e%2e/b", "Name the folder directly"},
      {"webdav://nas:0/x", "from 1 to 65535"},
      {"webdav://nas:65536/x", "from 1 to 65535"},
      {"webdav://2001:db8::1/x", "brackets"},
      {"webdav://[nas]/x", "IPv6"},
      {"webdav://[::1]80/x", "not a port"},
      {"webdav://nas:81/me@example.net", "%40"},
      {"sftp://nas:backups", "HOST/PATH"},
      {"sftp://nas/~you/x", "only /~/"},
      {"sftp://@nas/x", "name is empty"},
      {"sftp://$USER@nas/x", "not expanded"},
      {"sftp://-me@nas/x", "starts with -"},
      {"sftp://-nas/x", "not a name"},
      {"sftp://me:pw@nas/x", "holds a password"},
  }));
  CAPTURE(url);
  CHECK_THAT(refusal(backend_at(url), 2), says(remedy));
}

TEST_CASE_METHOD(ConfigFolder, "a key that does not fit its backend is refused") {
  const auto [url, line, message] = GENERATE(table<std::string, std::string, std::string>({
      {"/mnt/a", "user = 'me'",
       R"(user is for WebDAV and SFTP, but the url of "a" names a folder)"},
      {"s3://b", "password = 'x'", R"(Remove it, or use "endpoint", "region")"},
      {"sftp://h", "ca_file = 'x'", "is for S3 and WebDAV"},
      {"webdav://h", "region = 'x'", "is for S3,"},
      {"s3://b", "endpiont = 'x'", R"(Did you mean "endpoint"?)"},
      {"s3://b", "endpoint = 'https://h/b'", "the bucket goes in url"},
      {"s3://b", "endpoint = 'ftp://h'", "a server alone"},
      {"s3://b", "endpoint = ''", "host is missing"},
      {"s3://b", "region = 'EU (Paris)'", "us-east-1"},
      {"s3://b", "addressing = 'dns'", R"("auto", "path" or "virtual")"},
      {"s3://b", "access_key = 'x'", "lacks its secret_key"},
      {"s3://b", "secret_key = 'x'", "lacks its access_key"},
      {"s3://b", "session_token = 'x'", "lacks its access_key"},
      {"s3://b", "access_key = 'x'\nsecret_key = 'y'\nprofile = 'z'", "keys and a profile"},
      {"webdav://h", "password = 'x'", "no user"},
      {"webdav://h", "user = 'env:NAME'", "the name itself"},
      {"sftp://me@h", "user = 'you'", "another user"},
      {"/mnt/a", "upload_limit = '10Mb/s'", "bits or bytes"},
      {"/mnt/a", "upload_limit = '10MB/h'", "a number and a unit"},
      {"/mnt/a", "upload_limit = '1,5MB/s'", "1.5MB/s"},
      {"/mnt/a", "upload_limit = 10", "at least 1 kB/s"},
      {"/mnt/a", "download_limit = 0", "leave it out"},
  }));
  CAPTURE(line);
  CHECK_THAT(refusal(backend_at(url, line), 3), says(message));
}

TEST_CASE_METHOD(ConfigFolder, "a rate is in bytes or in bits") {
  const auto [typed, rate] = GENERATE(table<std::string, std::uint64_t>({
      {"10MB/s", 10'000'000},
      {" 10 MB / sec ", 10'000'000},
      {"10MBps", 10'000'000},
      {"10 MB", 10'000'000},
      {"1.5mib/s", 3 * kMiB / 2},
      {"512k", 512 * kKiB},
      {"2000 bytes", 2000},
      {"80Mbit/s", 10'000'000},
      {"80 mbits", 10'000'000},
      {"80 Mbps", 10'000'000},
  }));
  CAPTURE(typed);
  const Config config = accepted(backend_at("a", "download_limit = '" + typed + "'"));
  CHECK(config.backends.at(0).download_limit == rate);
  CHECK_FALSE(config.backends.at(0).upload_limit);
}

TEST_CASE_METHOD(ConfigFolder, "remote backends keep out of one another") {
  const auto [first, second, cause] = GENERATE(table<std::string, std::string, std::string>({
      {"s3://b/x", "S3://b/x/", "at the same place as"},
      {"s3://b", "s3://b/x", R"(is inside backend "a")"},
      {"webdavs://h/x/y", "webdav://H:80/%78", R"(is inside backend "b")"},
      {"sftp://me@h:22/x", "sftp://me@h/x", "at the same place as"},
      {"sftp://h/", "sftp://h/x", "is inside"},
      {"sftp://h", "sftp://h/~/x", "is inside"},
  }));
  CAPTURE(first, second);
  CHECK_THAT(refusal(backend_at(first) + backend_at(second, "", "b"), 5), says(cause));
}

TEST_CASE_METHOD(ConfigFolder, "like remote places are not overlaps") {
  const Config config =
      accepted(backend_at("s3://b/x") + backend_at("s3://b/xy", "", "b") +
               backend_at("s3://b/x", "endpoint = 'h'", "c") +
               backend_at("webdav://h/x", "user = 'me'", "d") +
               backend_at("webdav://h/x", "user = 'you'", "e") + backend_at("sftp://h/", "", "f") +
               backend_at("sftp://h/~/x", "", "g") + backend_at("sftp://h:23/x", "", "h") +
               backend_at("/x", "", "i"));
  CHECK(config.backends.at(0).location() == "s3://b/x");
  CHECK(config.backends.at(2).location() == "s3://b/x on h");
  CHECK(config.backends.at(3).location() == "webdav://me@h/x");
  must(check_mount_point(config, at("mnt")));
}

TEST_CASE_METHOD(ConfigFolder, "the files that a backend needs lie in no backend and no mount") {
  const std::string remote =
      backend_at("sftp://h", "identity_file = 'd/id'\npassword = 'file:e/pw'");
  CHECK_THAT(refusal(remote + backend_at("d", "", "b"), 2), says("inside backend"));
  CHECK_THAT(refusal(remote + backend_at("e", "", "b"), 4), says("inside backend"));
  CHECK_THAT(error_of(check_mount_point(accepted(remote), at("d"))).message, says("would hide it"));
}

TEST_CASE_METHOD(ConfigFolder, "every remote key reaches its driver") {
  const WithoutAws without_aws(at(""));
  const Variable secret("STREWFS_TEST_SECRET", "from a variable");
  for (const char* name : {"ca.crt", "id", "ssh.conf", "secret"})
    write_file(at(name), "in-a-file\n");
  const Config config = accepted(R"(
[backends.cloud]
endpoint = "HTTP://S3.Example.net:9000/"
url = "s3://bucket/my%20prefix/"
region = "eu-west-3"
addressing = "Virtual"
access_key = " literal "
secret_key = "file:secret"
session_token = "token"
ca_file = "ca.crt"
[backends.dav]
url = "webdavs://[::1]:8443/a b"
user = "Me"
password = "env:STREWFS_TEST_SECRET"
ca_file = "ca.crt"
[backends.box]
url = "sftp://me@box:2222/~/a"
identity_file = "id"
identity_passphrase = "file:secret"
password = " literal "
known_hosts = "hosts"
ssh_config = "ssh.conf"
)");
  const S3Settings s3 = must(s3_settings(config.backends.at(0), 7s));
  CHECK(s3.endpoint == "http://s3.example.net:9000");
  CHECK(s3.region == "eu-west-3");
  CHECK(s3.bucket == "bucket");
  CHECK(s3.prefix == "my prefix");
  CHECK(s3.addressing == S3Settings::Addressing::virtual_host);
  CHECK(s3.access_key == "literal");
  CHECK(s3.secret_key == "in-a-file");
  CHECK(s3.session_token == "token");
  CHECK(s3.ca_file == at("ca.crt"));
  CHECK(s3.timeout == 7s);
  CHECK(config.backends.at(0).max_connections == 16);

  const WebDavSettings dav = must(webdav_settings(config.backends.at(1), 7s));
  CHECK(dav.origin == "https://[::1]:8443");
  CHECK(dav.path == "a b");
  CHECK(dav.user == "Me");
  CHECK(dav.password == "from a variable");
  CHECK(dav.ca_file == at("ca.crt"));
  CHECK(dav.timeout == 7s);
  CHECK(config.backends.at(1).max_connections == 16);

  const SftpSettings box = must(sftp_settings(config.backends.at(2), 7s));
  CHECK(box.host == "box");
  CHECK(box.port == 2222);
  CHECK(box.user == "me");
  CHECK(box.path == "a");
  CHECK(box.identity_file == at("id"));
  CHECK(box.identity_passphrase == "in-a-file");
  CHECK(box.password == " literal ");
  CHECK(box.known_hosts == at("hosts"));
  CHECK(box.ssh_config == at("ssh.conf"));
  CHECK(box.max_connections == 8);
  CHECK(box.timeout == 7s);
}

TEST_CASE_METHOD(ConfigFolder, "a missing secret or file shows only when it is needed") {
  const auto [line, cause] = GENERATE(table<std::string, std::string>({
      {"password = 'env:STREWFS_TEST_UNSET'",
       R"(:3: the environment variable "STREWFS_TEST_UNSET")"},
      {"identity_passphrase = 'file:absent'", ":3: cannot take a secret from"},
      {"identity_file = 'absent'", R"(the identity_file of backend "a": No such file)"},
  }));
  const Config config = accepted(backend_at("sftp://h", line));
  const Error error = error_of(sftp_settings(config.backends.at(0), 1s));
  CHECK(error.fault == Fault::invalid);
  CHECK_THAT(error.message, says(cause));
}

class AwsFolder : public ConfigFolder {
 public:
  // "access key, secret key, token, region", or the message of the refusal.
  [[nodiscard]] std::string found(const std::string& keys = "") const {
    const auto s3 = s3_settings(accepted(backend_at("s3://b", keys)).backends.at(0), 1s);
    if (s3) {
      return fmt::format("{},{},{},{}", s3->access_key, s3->secret_key, s3->session_token,
                         s3->region);
    }
    CHECK(s3.error().fault == Fault::invalid);
    CHECK_THAT(s3.error().message, says(file() + ":2: "));
    return s3.error().message;
  }

 private:
  WithoutAws without_aws_{at("")};
};

TEST_CASE_METHOD(AwsFolder, "S3 keys come whole from the config, the variables or the file") {
  CHECK_THAT(found(), says("has no S3 keys") && says("AWS_ACCESS_KEY_ID") && says(R"("default")"));

  std::filesystem::create_directory(at(".aws"));
  write_file(at(".aws/credentials"),
             "\ufeff[default]\r\naws_access_key_id=A\r\n AWS_SECRET_ACCESS_KEY = a+b= \r\n"
             "# aws_session_token = old\r\n[ work ]  ; the office\r\naws_access_key_id = W\r\n"
             "aws_secret_access_key = \"w\"\r\naws_session_token = t # new\r\n");
  CHECK(found() == "A,a+b=,,us-east-1");
  write_file(at(".aws/config"), "[default]\nregion = r-default\n[profile work]\nregion = r-work");
  CHECK(found() == "A,a+b=,,r-default");

  const Variable profile("AWS_PROFILE", "work");
  CHECK(found() == "W,w,t,r-work");
  CHECK_THAT(found("profile = 'Work'"), says(R"(the profile "Work")"));

  write_file(at("other"), "[work]\naws_access_key_id = O\naws_secret_access_key = o\nregion = r-o");
  {
    const Variable other("AWS_SHARED_CREDENTIALS_FILE", at("other").c_str());
    CHECK(found() == "O,o,,r-o");
  }

  const Variable id("AWS_ACCESS_KEY_ID", "E");
  CHECK_THAT(found(), says("only one of"));
  const Variable key("AWS_SECRET_ACCESS_KEY", "e");
  const Variable token("AWS_SESSION_TOKEN", "et");
  CHECK(found() == "E,e,et,us-east-1");
  CHECK(found("profile = 'default'") == "A,a+b=,,r-default");
  CHECK(found("access_key = 'C'\nsecret_key = 'c'") == "C,c,,us-east-1");

  const Variable fallback("AWS_DEFAULT_REGION", "r-fallback");
  CHECK(found("profile = 'work'") == "W,w,t,r-fallback");
  const Variable region("AWS_REGION", "r-variable");
  CHECK(found() == "E,e,et,r-variable");
  CHECK(found("region = 'r-config'") == "E,e,et,r-config");
}

TEST_CASE_METHOD(AwsFolder, "what would garble a header is refused, and not shown") {
  write_file(at("two lines"), "sesame\nsesame\n");
  CHECK_THAT(found("access_key = 'file:two lines'\nsecret_key = 'x'"),
             says("line break") && !says("sesame"));
  const Variable region("AWS_REGION", "a/b");
  CHECK_THAT(found("access_key = 'x'\nsecret_key = 'x'"), says("AWS_REGION: a region is"));
}

TEST_CASE_METHOD(AwsFolder, "a starter names remote backends, and says where their secrets go") {
  const Variable endpoint("AWS_ENDPOINT_URL", "https://s3.example.net/");
  const Variable region("AWS_REGION", "eu-1");
  const std::string text =
      must(starter_config({"s3://my.bucket/a b", "webdavs://me@my-dav.example.net/a",
                           "webdav://192.0.2.1/a", "sftp://me@nas/~/a", "sftp://[::1]/a"},
                          "auto"));
  const std::vector<BackendConfig> backends = accepted(text).backends;
  std::string names;
  for (const BackendConfig& backend : backends) names += backend.name + " ";
  CHECK(names == "my.bucket my-dav webdav nas sftp ");
  CHECK(backends.at(0).location() == "s3://my.bucket/a%20b on s3.example.net");
  CHECK(backends.at(0).region == "eu-1");
  CHECK(backends.at(1).password.value().text == "STREWFS_MY_DAV_PASSWORD");
  CHECK_FALSE(backends.at(2).password);
  CHECK(backends.at(3).address.path == "a");
}

}  // namespace
}  // namespace strewfs::test
