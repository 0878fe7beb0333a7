// Both drivers against real servers: Ceph's S3 gateway and Apache.
#include <atomic>
#include <filesystem>

#include "tests/backends/conformance.h"
#include "tests/backends/http/checks.h"
#include "tests/support/server.h"

namespace strewfs::test {
namespace {

Server& ceph() {
  static Server server("s3");
  return server;
}

Server& apache() {
  static Server server("webdav");
  return server;
}

// Never used before, and hard to escape.
std::string new_place() {
  static int count = 0;
  return fmt::format("place {}/ä+%41 &<?#;=\"'~", ++count);
}

S3Settings s3_settings(bool tls = false) {
  return {.endpoint = ceph()[tls ? "S3_TLS_URL" : "S3_URL"],
          .region = ceph()["S3_REGION"],
          .bucket = ceph()["S3_BUCKET"],
          .prefix = new_place(),
          .access_key = ceph()["S3_ACCESS_KEY"],
          .secret_key = ceph()["S3_SECRET_KEY"],
          .ca_file = ceph()["S3_CA"]};
}

WebDavSettings webdav_settings(bool tls = false) {
  return {.origin = apache()[tls ? "WEBDAV_TLS_URL" : "WEBDAV_URL"],
          .path = new_place(),
          .user = apache()["WEBDAV_USER"],
          .password = apache()["WEBDAV_PASSWORD"],
          .ca_file = apache()["WEBDAV_CA"]};
}

void check_restart(Backend& backend, Server& server) {
  must(backend.create({}));
  must(backend.put("a", bytes_of("kept"), {}));
  server.stop();
  const Result<Buffer> meanwhile = backend.get("a", 0, 4, {});
  server.start();
  check_failure(meanwhile, Fault::unreachable, "Connection refused");
  CHECK(read(backend, "a") == "kept");
}

TEST_CASE("S3 conforms over http", "[s3]") { check_conformance(*make_s3_backend(s3_settings())); }

TEST_CASE("S3 conforms over https, with the bucket in the host name", "[s3]") {
  S3Settings settings = s3_settings(true);
  settings.endpoint = "https://localhost" + settings.endpoint.substr(settings.endpoint.rfind(':'));
  settings.addressing = S3Settings::Addressing::virtual_host;
  check_conformance(*make_s3_backend(settings));
}

TEST_CASE("S3 lists more than a page, and works without a prefix", "[s3]") {
  constexpr int kObjects = 1010;
  S3Settings settings = s3_settings();
  settings.prefix = "";
  const auto backend = make_s3_backend(settings);
  std::atomic<int> next = 0;
  std::vector<std::future<Status>> writers(8);
  for (auto& writer : writers) {
    writer = std::async(std::launch::async, [&]() -> Status {
      for (int i = next++; i < kObjects; i = next++) {
        TRY(backend->put(fmt::format("many/{}", i), {}, {}));
      }
      return {};
    });
  }
  for (auto& writer : writers) must(writer.get());
  CHECK(must(backend->list("many", {})).size() == kObjects);
  CHECK_THAT(must(backend->list("", {})), Catch::Matchers::VectorContains(Listed{"many/"}));
}

TEST_CASE("wrong S3 settings are named by every call", "[s3]") {
  const auto check = [](std::string S3Settings::* field, const std::string& value,
                        const std::string& words) {
    S3Settings settings = s3_settings(true);
    settings.*field = value;
    const auto backend = make_s3_backend(settings);
    const Error error = check_failure(backend->create({}), Fault::failed, words);
    CHECK_THAT(error.message, !says(settings.secret_key));
    check_failure(backend->get("a", 0, 1, {}), Fault::failed, words);
    check_failure(backend->put("a", bytes_of("x"), {}), Fault::failed, words);
    check_failure(backend->put("a", bytes_of(std::string(8 * kMiB, 'x')), {}), Fault::failed,
                  words);
    check_failure(backend->remove("a", {}), Fault::failed, words);
    check_failure(backend->list("a", {}), Fault::failed, words);
  };
  check(&S3Settings::access_key, "Sesame", "check access_key");
  check(&S3Settings::secret_key, "Sesame", "check secret_key");
  check(&S3Settings::bucket, "absent", R"(the bucket "absent" does not exist)");
  check(&S3Settings::ca_file, "", "is not trusted");
}

TEST_CASE("S3 resumes after a restart", "[s3]") {
  check_restart(*make_s3_backend(s3_settings()), ceph());
}

TEST_CASE("WebDAV conforms over http", "[webdav]") {
  check_conformance(*make_webdav_backend(webdav_settings()));
}

TEST_CASE("WebDAV conforms over https", "[webdav]") {
  check_conformance(*make_webdav_backend(webdav_settings(true)));
}

TEST_CASE("WebDAV conforms where only Digest is offered", "[webdav]") {
  WebDavSettings settings = webdav_settings();
  settings.path = "digest/" + settings.path;
  check_conformance(*make_webdav_backend(settings));
}

TEST_CASE("WebDAV works at the top of a server", "[webdav]") {
  WebDavSettings settings = webdav_settings();
  settings.path = "";
  const auto backend = make_webdav_backend(settings);
  must(backend->create({}));
  must(backend->put(kMarkerName, bytes_of("any"), {}));
  must(backend->put("top/a/b", bytes_of("x"), {}));
  CHECK_THAT(must(backend->list("", {})), Catch::Matchers::VectorContains(Listed{"top/"}));
}

TEST_CASE("wrong WebDAV settings are named by every call", "[webdav]") {
  const auto check = [](std::string WebDavSettings::* field, const std::string& value,
                        const std::string& words) {
    for (const char* path : {"basic", "digest"}) {
      WebDavSettings settings = webdav_settings(true);
      settings.path = path;
      settings.*field = value;
      const auto backend = make_webdav_backend(settings);
      const Error error = check_failure(backend->create({}), Fault::failed, words);
      CHECK_THAT(error.message, !says(settings.password));
      check_failure(backend->get("a", 0, 1, {}), Fault::failed, words);
      check_failure(backend->put("a", bytes_of(std::string(8 * kMiB, 'x')), {}), Fault::failed,
                    words);
      check_failure(backend->remove("a", {}), Fault::failed, words);
      check_failure(backend->list("a", {}), Fault::failed, words);
    }
  };
  check(&WebDavSettings::password, "Sesame", "check user and password");
  check(&WebDavSettings::user, "", "check user and password");
  check(&WebDavSettings::ca_file, "", "name the authority that signed it in ca_file");
  check(&WebDavSettings::ca_file, apache().folder() + "/absent", "set ca_file");
  check(&WebDavSettings::origin, fmt::format("https://other.localhost:{}", apache().port() + 1),
        "is not trusted");
  check(&WebDavSettings::origin, fmt::format("https://127.0.0.1:{}", apache().port()),
        "serves https");
}

TEST_CASE("WebDAV makes no folder on an unplugged disk", "[webdav]") {
  const WebDavSettings settings = webdav_settings();
  const std::filesystem::path place = apache()["WEBDAV_DATA"] + "/" + settings.path;
  const auto backend = make_webdav_backend(settings);
  const std::string contents(GENERATE(1UL, kMiB), 'x');
  must(write_marker(*backend, Key::random(), 7, {}));
  must(backend->put("data/ab/1", bytes_of(contents), {}));
  std::filesystem::remove_all(place / "data");
  must(backend->put("data/ab/2", bytes_of(contents), {}));

  std::filesystem::remove_all(place / "data");
  std::filesystem::remove(place / kMarkerName);
  check_failure(backend->put("data/ab/3", bytes_of(contents), {}), Fault::unreachable, "marker");
  check_failure(backend->put("data/cd/4", bytes_of(contents), {}), Fault::unreachable, "marker");
  CHECK(std::filesystem::is_empty(place));

  std::filesystem::remove(place);
  CHECK(!backend->put("5", bytes_of(contents), {}));
  CHECK(!std::filesystem::exists(place));
}

TEST_CASE("a repeated WebDAV put does not rewrite a whole file", "[webdav]") {
  const WebDavSettings settings = webdav_settings();
  const std::string path = apache()["WEBDAV_DATA"] + "/" + settings.path + "/a";
  const auto backend = make_webdav_backend(settings);
  const std::string contents = Random().bytes(GENERATE(1UL, 8 * kMiB));
  must(backend->create({}));
  must(backend->put("a", bytes_of(contents), {}));
  const auto long_ago = std::filesystem::last_write_time(path) - std::chrono::hours(1);
  std::filesystem::last_write_time(path, long_ago);
  must(backend->put("a", bytes_of(contents), {}));
  CHECK((std::filesystem::last_write_time(path) == long_ago));
}

TEST_CASE("WebDAV resumes after a restart", "[webdav]") {
  check_restart(*make_webdav_backend(webdav_settings(true)), apache());
}

}  // namespace
}  // namespace strewfs::test
