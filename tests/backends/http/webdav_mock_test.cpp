#include "tests/backends/http/checks.h"
#include "tests/backends/http/mock_server.h"

namespace strewfs::test {
namespace {

using Calls = std::vector<std::string>;

std::string entry(const std::string& href, const std::string& properties) {
  return "<d:response><d:href>" + href + "</d:href><d:propstat><d:prop>" + properties +
         "</d:prop><d:status>HTTP/1.1 200 OK</d:status></d:propstat></d:response>";
}

std::string file(const std::string& href, std::size_t size) {
  return entry(href,
               fmt::format("<d:resourcetype/><d:getcontentlength>{}</d:getcontentlength>", size));
}

std::string folder(const std::string& href) {
  return entry(href, "<d:resourcetype><d:collection/></d:resourcetype>");
}

std::string bare_status(const std::string& href, int status) {
  return fmt::format(
      "<d:response><d:href>{}</d:href><d:status>HTTP/1.1 {} X</d:status></d:response>", href,
      status);
}

Reply multistatus(const std::string& entries) {
  return reply(207, "<d:multistatus xmlns:d='DAV:'>" + entries + "</d:multistatus>");
}

Reply quota_of(std::uint64_t used, std::uint64_t free) {
  return multistatus(entry("/top/", fmt::format("<d:quota-used-bytes>{}</d:quota-used-bytes>"
                                                "<d:quota-available-bytes>{}"
                                                "</d:quota-available-bytes>",
                                                used, free)));
}

struct Mocked {
  Status put(const std::string& name) const { return backend->put(name, bytes_of("abc"), {}); }

  MockServer server;
  std::unique_ptr<Backend> backend = make_webdav_backend(made_up_webdav(server.origin()));
  Reply stored = multistatus(file("/top/any", 3));
  Reply marker = reply(200, "marker");
};

TEST_CASE_METHOD(Mocked, "a WebDAV put is an upload and a check, with the login sent at once") {
  server.answer({reply(201), stored});
  must(put("data/a"));
  REQUIRE(server.calls() == Calls{"PUT /top/data/a", "PROPFIND /top/data/a"});
  CHECK(server.seen()[0].headers.at("authorization") == "Basic bWU6U2VzYW1l");
  CHECK(server.seen()[0].headers.at("content-length") == "3");
}

TEST_CASE_METHOD(Mocked, "an upload that was only accepted must show before the listing begins") {
  server.answer({reply(202), reply(404)});
  check_failure(backend->put_then_list("log/a", bytes_of("abc"), "claims", {}), Fault::failed,
                "3 bytes");
  CHECK(server.calls() == Calls{"PUT /top/log/a", "PROPFIND /top/log/a"});
}

TEST_CASE_METHOD(Mocked, "a success that stored the wrong size is a failure") {
  for (const Reply& check : {multistatus(file("/top/a", 0)), multistatus(entry("/top/a", "")),
                             multistatus(bare_status("/top/a", 404)), reply(404)}) {
    server.answer({reply(201), check});
    check_failure(put("a"), Fault::failed, "accepted 3 bytes");
    server.answer({reply(201), check});
    check_failure(backend->put_then_list("a", bytes_of("abc"), "", {}), Fault::failed, "3 bytes");
    server.answer({reply(201), check});
    check_failure(backend->put_then_list("a", bytes_of("abc"), "a", {}), Fault::failed, "3 bytes");
  }
}

TEST_CASE_METHOD(Mocked, "a put with a listing takes two round trips") {
  const Reply claims = multistatus(folder("/top/claims/") + file("/top/claims/a", 3));
  SECTION("the listing is the check") {
    server.answer({reply(201), claims});
    CHECK(must(backend->put_then_list("claims/a", bytes_of("abc"), "claims", {})).size() == 1);
    CHECK(server.seen().size() == 2);
  }
  SECTION("or runs beside it") {
    // Neither is answered before both have come, so two connections must be open by then.
    server.handle([&](const Seen&) { return reply(server.await(2) ? 204 : 500); });
    {
      const std::jthread other([&] { std::ignore = backend->remove("a", {}); });
      must(backend->remove("a", {}));
    }
    server.handle([&](const Seen& request) {
      if (request.method == "PUT") return reply(201);
      if (!server.await(5)) return reply(500);
      return request.target == "/top/claims/" ? claims : stored;
    });
    CHECK(must(backend->put_then_list("log/b", bytes_of("abc"), "claims", {})).size() == 1);
    CHECK(server.seen().size() == 5);
  }
}

TEST_CASE_METHOD(Mocked, "missing parents are made, however the server says so") {
  const Reply missing = reply(GENERATE(403, 404, 409, 500));
  server.answer({missing, marker, missing, reply(201), reply(201), reply(201), stored});
  must(put("a/b/c"));
  CHECK(server.calls() == Calls{"PUT /top/a/b/c", "GET /top/strewfs-volume", "MKCOL /top/a/b/",
                                "MKCOL /top/a/", "MKCOL /top/a/b/", "PUT /top/a/b/c",
                                "PROPFIND /top/a/b/c"});
  CHECK(server.seen()[2].headers.at("content-length") == "0");
}

TEST_CASE_METHOD(Mocked, "losing the race for a folder is no failure") {
  server.answer({reply(409), marker, reply(GENERATE(403, 409, 423, 500)),
                 multistatus(folder("/top/a/")), reply(201), stored});
  must(put("a/b"));
}

TEST_CASE_METHOD(Mocked, "a large object is sent once, and its folder looked for once") {
  const std::string large(2 * kMiB, 'x');
  const Reply whole = multistatus(file("/top/any", large.size()));
  server.answer({reply(404), marker, reply(201), reply(201), whole, reply(201), whole});
  must(backend->put("a/b", bytes_of(large), {}));
  must(backend->put("a/c", bytes_of(large), {}));
  REQUIRE(server.calls() == Calls{"PROPFIND /top/a/", "GET /top/strewfs-volume", "MKCOL /top/a/",
                                  "PUT /top/a/b", "PROPFIND /top/a/b", "PUT /top/a/c",
                                  "PROPFIND /top/a/c"});
  CHECK(!server.seen()[3].headers.contains("expect"));
}

TEST_CASE_METHOD(Mocked, "a repeated put leaves a whole object alone, and replaces any other") {
  SECTION("whole") {
    server.answer({reply(412), reply(200, "abc"), stored});
    must(put("a"));
    CHECK(server.calls() == Calls{"PUT /top/a", "GET /top/a", "PROPFIND /top/a"});
  }
  SECTION("other") {
    server.answer({reply(412), reply(200, GENERATE("", "ab", "abd", "abcd")), reply(204), stored});
    must(put("a"));
    REQUIRE(server.calls() == Calls{"PUT /top/a", "GET /top/a", "PUT /top/a", "PROPFIND /top/a"});
    CHECK(!server.seen()[2].headers.contains("if-none-match"));
  }
  SECTION("unknown") {
    server.answer({reply(412), reply(423)});
    check_failure(put("a"), Fault::busy, "locked");
    CHECK(server.seen().size() == 2);
  }
  CHECK(server.seen()[0].headers.at("if-none-match") == "*");
}

TEST_CASE_METHOD(Mocked, "a listing is understood in any server's spelling") {
  const std::vector<Listed> wanted{{"a-b", 3}, {"sub/"}};
  for (const std::string base : {"/top/f", "http://localhost:1/%74op//f", "/behind/a/proxy"}) {
    server.answer({multistatus(file(base + "/a%2db", 3) + folder(base) + folder(base + "/sub") +
                               bare_status(base + "/gone", 404))});
    CHECK(must(backend->list("f", {})) == wanted);
  }
  server.answer({multistatus(file("a-b", 3) + entry("\n sub/ \n", ""))});
  CHECK(must(backend->list("f", {})) == wanted);
  server.answer({reply(207,
                       "<multistatus xmlns='DAV:'><response><href>/top/f/a</href>"
                       "<propstat><prop><x:getcontentlength xmlns:x='DAV:'> 7 </x:getcontentlength>"
                       "</prop><status>HTTP/1.1 200 OK</status></propstat>"
                       "<propstat><prop><getcontentlength/></prop>"
                       "<status>HTTP/1.1 404 Not Found</status></propstat>"
                       "</response></multistatus>")});
  CHECK(must(backend->list("f", {})) == std::vector<Listed>{{"a", 7}});
}

TEST_CASE_METHOD(Mocked, "a doubtful WebDAV listing is an error, never a short list") {
  const auto list = [&](const Reply& answer) {
    server.answer({answer});
    return backend->list("", {});
  };
  check_failure(list(reply(200, "<html/>")), Fault::failed, "does not offer WebDAV");
  check_failure(list(reply(207, "<html/>")), Fault::failed, "no sense");
  check_failure(list(multistatus("")), Fault::failed, "no sense");
  check_failure(list(multistatus(file("/other/a", 1))), Fault::failed, "no sense");
  check_failure(list(multistatus(folder("/top/") + file("/x/a", 1))), Fault::failed, "no sense");
  check_failure(list(multistatus(folder("/top/") + bare_status("/top/a", 500))), Fault::busy,
                "500");
  check_failure(list(reply(207, "<d:multistatus>" + folder("/top/"))), Fault::busy, "cut short");
}

TEST_CASE_METHOD(Mocked, "only reads follow a redirect within the server, and not for ever") {
  const Reply moved = reply(302, "", "Location: /moved\r\n");
  server.answer({moved, reply(200, "data"), moved});
  CHECK(read(*backend, "a") == "data");
  check_failure(backend->remove("a", {}), Fault::failed, "not followed");
  CHECK(server.calls() == Calls{"GET /top/a", "GET /moved", "DELETE /top/a"});
  check_failure(backend->list("", {}), Fault::failed, "not followed");
}

TEST_CASE_METHOD(Mocked, "a rejected password is not tried again at once") {
  server.answer({reply(401)});
  for (int call = 0; call < 20; ++call) check_failure(put("a"), Fault::failed, "check user");
  CHECK(server.calls().size() < 5);
}

TEST_CASE_METHOD(Mocked, "what is deleted does not go to Nextcloud's trash bin") {
  server.answer({reply(204)});
  must(backend->remove("a", {}));
  CHECK(server.seen().at(0).headers.at("x-nc-skip-trashbin") == "true");
}

TEST_CASE_METHOD(Mocked, "space comes from the quota, where there is one") {
  const auto quota = [](int free) {
    return multistatus(entry("/top/", fmt::format("<d:quota-used-bytes>30</d:quota-used-bytes>"
                                                  "<d:quota-available-bytes>{}"
                                                  "</d:quota-available-bytes>",
                                                  free)));
  };
  server.answer({quota(70), quota(-3)});
  const DiskSpace space = must(backend->space({})).value();
  CHECK(space.total == 100);
  CHECK(space.free == 70);
  CHECK(!must(backend->space({})));
  CHECK(!must(backend->space({})));
  CHECK(server.seen().size() == 2);
}

TEST_CASE_METHOD(Mocked, "a WebDAV size of zero is unknown, and a used-up quota is not") {
  server.answer({quota_of(0, 0), quota_of(30, 0)});
  CHECK(!must(backend->space({})));
  CHECK(must(backend->space({})).value().free == 0);
}

TEST_CASE_METHOD(Mocked, "WebDAV folders of one account with the same free space are one device") {
  const auto device_of = [&](const std::string& user, const std::string& path, const Reply& quota) {
    WebDavSettings settings = made_up_webdav(server.origin());
    settings.user = user;
    settings.path = path;
    server.answer({quota});
    return must(make_webdav_backend(settings)->space({})).value().device;
  };
  const std::uint64_t device = device_of("me", "a", quota_of(1, kGiB));
  CHECK(device > UINT32_MAX);
  CHECK(device_of("me", "b", quota_of(kGiB, kGiB)) == device);
  CHECK(device_of("you", "b", quota_of(1, kGiB)) != device);
  CHECK(device_of("me", "b", quota_of(1, kMiB)) != device);
}

TEST_CASE_METHOD(Mocked, "a full WebDAV server is recognised, on PUT and on MKCOL") {
  Reply full =
      GENERATE(reply(507), reply(403, "<d:error xmlns:d='DAV:'><d:quota-not-exceeded/></d:error>"),
               reply(413, "<s:message>Insufficient space in /top</s:message>"),
               reply(500, "write: no space left on device"), reply(405, "disk quota exceeded"));
  server.answer({full});
  check_failure(put("data/a"), Fault::no_space, "raise its quota");
  server.handle([&](const Seen& seen) {
    if (seen.method == "MKCOL") return full;
    return seen.method == "GET" ? marker : reply(seen.method == "PUT" ? 409 : 404);
  });
  check_failure(put("data/a"), Fault::no_space, "raise its quota");
  check_failure(backend->create({}), Fault::no_space, "raise its quota");
}

TEST_CASE_METHOD(Mocked, "the quota explains a WebDAV upload that fails without a reason") {
  server.answer({quota_of(30, 70)});
  must(backend->space({}));
  server.answer({reply(500), quota_of(30, 70)});
  check_failure(put("a"), Fault::busy, "HTTP 500");
  server.answer({reply(500), quota_of(98, 2)});
  check_failure(put("a"), Fault::no_space, "2 bytes left");
  server.answer({reply(201), multistatus(file("/top/a", 2)), quota_of(100, 0)});
  check_failure(put("a"), Fault::no_space, "0 bytes left");
}

}  // namespace
}  // namespace strewfs::test
