#include "backends/http/sigv4.h"
#include "base/crypto.h"
#include "base/log.h"
#include "base/text.h"
#include "tests/backends/http/checks.h"
#include "tests/backends/http/mock_server.h"
#include "tests/support/scratch.h"

namespace strewfs::test {
namespace {

Reply refusal(int status, const std::string& code, const std::string& more = "",
              const std::string& headers = "") {
  return reply(status, "<Error><Code>" + code + "</Code>" + more + "</Error>", headers);
}

Reply page(const std::string& entries, const std::string& next = "") {
  return reply(200, fmt::format("<ListBucketResult><IsTruncated>{}</IsTruncated>{}"
                                "<NextContinuationToken>{}</NextContinuationToken>"
                                "</ListBucketResult>",
                                !next.empty(), entries, next));
}

std::string object(const std::string& key) {
  return "<Contents><Key>" + key + "</Key><Size>5</Size></Contents>";
}

TEST_CASE("signatures match the examples in Amazon's S3 reference") {
  const http::Signer signer{"AKIAIOSFODNN7EXAMPLE", "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY", "",
                            "us-east-1"};
  const auto sign = [&](http::Request request) {
    request.headers["host"] = "examplebucket.s3.amazonaws.com";
    request.headers["x-amz-content-sha256"] = to_hex(sha256(request.body));
    signer.sign(request, {1'369'353'600});
    return request.headers.at("authorization");
  };
  CHECK(sign({"GET", "/test.txt", {{"range", "bytes=0-9"}}}) ==
        "AWS4-HMAC-SHA256 Credential=AKIAIOSFODNN7EXAMPLE/20130524/us-east-1/s3/aws4_request, "
        "SignedHeaders=host;range;x-amz-content-sha256;x-amz-date, "
        "Signature=f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41");
  CHECK_THAT(sign({"PUT",
                   "/test%24file.text",
                   {{"date", "Fri, 24 May 2013 00:00:00 GMT"},
                    {"x-amz-storage-class", "REDUCED_REDUNDANCY"}},
                   bytes_of("Welcome to Amazon S3.")}),
             says("=98ad721746da40c64f1a55b78f14c238d841ea1380cd77a1b5971af0ece108bd"));
  CHECK_THAT(sign({"GET", "/?" + http::canonical_query({{"lifecycle", ""}})}),
             says("=fea454ca298b7da1c68078a5d1bdbfbbe0d65c699e0f91ac7a200a0136783543"));
  CHECK_THAT(sign({"GET", "/?" + http::canonical_query({{"prefix", "J"}, {"max-keys", "2"}})}),
             says("=34b48302e7b5fa45bde8084f4b7868a86f0a534bc59db6670ed5711ef69dc6f7"));
}

TEST_CASE("an S3 put is one plain request, with a checksum and the token signed") {
  MockServer server;
  const auto backend = make_s3_backend(made_up_s3(server.origin()));
  server.answer({reply(200, "", "ETag: \"x\"\r\n")});
  must(backend->put("data/a", bytes_of("abc"), {}));
  must(backend->put("data/b", bytes_of(std::string(2 * kMiB, 'x')), {}));
  CHECK(!must(backend->space({})));
  REQUIRE(server.calls() ==
          std::vector<std::string>{"PUT /pail/top/data/a", "PUT /pail/top/data/b"});
  CHECK(server.seen()[0].headers.at("content-md5") == "kAFQmDzST7DWlj99KOF/cg==");
  const http::Headers headers = server.seen()[1].headers;
  CHECK(headers.at("content-length") == "2097152");
  CHECK(headers.at("x-amz-security-token") == "TokenSesame");
  CHECK_THAT(headers.at("authorization"),
             says("SignedHeaders=content-md5;content-type;host;x-amz-content-sha256;x-amz-date;"
                  "x-amz-security-token,"));
  for (const char* name : {"expect", "transfer-encoding", "if-none-match"}) {
    CHECK(!headers.contains(name));
  }
  server.answer({reply(200, "<html>Welcome</html>")});
  check_failure(backend->put("a", bytes_of("x"), {}), Fault::failed, "does not confirm");
}

TEST_CASE("an S3 listing goes on past an empty page") {
  MockServer server;
  const auto backend = make_s3_backend(made_up_s3(server.origin()));
  const std::string folder = "<CommonPrefixes><Prefix>top/f/sub/</Prefix></CommonPrefixes>";
  server.answer({page(object("top/f/") + object("top/f/a") + folder, "1+/="), page("", "2"),
                 page(folder + object("top/f/x&amp;y"))});
  CHECK(must(backend->list("f", {})) == std::vector<Listed>{{"a", 5}, {"sub/"}, {"x&y", 5}});
  CHECK(server.calls().at(1) ==
        "GET /pail?continuation-token=1%2B%2F%3D&delimiter=%2F&list-type=2&prefix=top%2Ff%2F");
}

TEST_CASE("an S3 listing keeps no name that is too long to be ours") {
  MockServer server;
  server.answer({page(object("top/a") + object("top/" + std::string(kMiB, 'x')))});
  CHECK(must(make_s3_backend(made_up_s3(server.origin()))->list("", {})).size() == 1);
}

TEST_CASE("a bucket that keeps old versions is pointed out, once") {
  const Scratch scratch;
  must(log::add_file(scratch / "log"));
  MockServer server;
  const auto backend = make_s3_backend(made_up_s3(server.origin()));
  server.answer({reply(204, "", "x-amz-delete-marker: true\r\n")});
  for (const char* name : {"a", "b"}) must(backend->remove(name, {}));
  const std::string said = read_file(scratch / "log");
  CHECK_THAT(said, says("lifecycle rule"));
  CHECK(std::ranges::count(said, '\n') == 1);
}

TEST_CASE("a doubtful S3 listing is an error, never a short list") {
  MockServer server;
  const auto backend = make_s3_backend(made_up_s3(server.origin()));
  const auto list = [&](const Reply& answer) {
    server.answer({answer});
    return backend->list("", {});
  };
  check_failure(list(page("", "same")), Fault::failed, "without end");
  check_failure(list(page(object("elsewhere/a"))), Fault::failed, "not asked for");
  check_failure(list(reply(200, "<html/>")), Fault::failed, "no listing");
  check_failure(list(reply(200, "<ListBucketResult>" + object("top/a"))), Fault::busy, "cut short");
  check_failure(
      list(reply(200, "<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>")),
      Fault::failed, "no way to the rest");
  check_failure(list(refusal(404, "NoSuchKey")), Fault::failed, "no such");
  server.handle([&, count = std::make_shared<int>()](const Seen&) {
    return page("", std::to_string(++*count));
  });
  check_failure(backend->list("", {}), Fault::failed, "without end");
}

TEST_CASE("a full S3 store is told apart from other limits") {
  MockServer server;
  const auto backend = make_s3_backend(made_up_s3(server.origin()));
  const auto fault_of = [&](int status, const std::string& code, const std::string& words) {
    server.answer({refusal(status, code, "<Message>" + words + "</Message>")});
    return error_of(backend->put("a", bytes_of("x"), {})).fault;
  };
  constexpr Fault kFull = Fault::no_space;
  CHECK(fault_of(403, "QuotaExceeded", "") == kFull);
  CHECK(fault_of(507, "InsufficientCapacity", "") == kFull);
  CHECK(fault_of(500, "XMinioStorageFull", "") == kFull);
  CHECK(fault_of(400, "XMinioAdminBucketQuotaExceeded", "Bucket quota exceeded") == kFull);
  CHECK(fault_of(403, "AccessDenied", "Forbidden: Bucket size quota is reached") == kFull);
  CHECK(fault_of(403, "AccessDenied", "Cannot upload files, storage cap exceeded.") == kFull);
  CHECK(fault_of(403, "AccessDenied", "You have exceeded your storage quota") == kFull);
  CHECK(fault_of(403, "StorageLimitExceeded", "") == kFull);
  CHECK(fault_of(500, "InternalError", "QUOTA_EXCEEDED") == kFull);
  CHECK(fault_of(500, "InternalError", "IO error: No space left on device") == kFull);

  CHECK(fault_of(403, "AccessDenied", "Transaction cap exceeded") == Fault::failed);
  CHECK(fault_of(403, "AccessDenied", "Bandwidth quota exceeded") == Fault::failed);
  CHECK(fault_of(429, "TooManyRequests", "Quota exceeded") == Fault::busy);
}

TEST_CASE("S3's refusals name cause and remedy") {
  MockServer server;
  const auto backend = make_s3_backend(made_up_s3(server.origin()));
  const auto get = [&](const Reply& answer) {
    server.answer({answer});
    return backend->get("a", 0, 1, {});
  };
  check_failure(get(refusal(404, "NoSuchKey")), Fault::not_found, "no such object");
  must(backend->remove("a", {}));
  check_failure(get(reply(404, "<html>Not Found</html>")), Fault::failed, "HTTP 404");
  check_failure(backend->remove("a", {}), Fault::failed, "HTTP 404");
  check_failure(
      get(refusal(403, "RequestTimeTooSkewed", "", "Date: Sat, 01 Jan 2000 00:00:00 GMT\r\n")),
      Fault::failed, "days ahead of the server's");
  check_failure(get(refusal(400, "AuthorizationHeaderMalformed", "<Region>us-west-2</Region>")),
                Fault::failed, R"(region "us-west-2", not "eu-west-1")");
  check_failure(get(refusal(301, "PermanentRedirect", "", "x-amz-bucket-region: sa-east-1\r\n")),
                Fault::failed, "set region");
  check_failure(get(refusal(400, "InvalidRegionName")), Fault::failed, "check region");
  check_failure(get(refusal(400, "ExpiredToken")), Fault::failed, "new credentials");
  check_failure(get(refusal(403, "QuotaExceeded")), Fault::no_space, "full");
  check_failure(get(refusal(403, "AccessDenied", "<Message>Object quota is reached</Message>")),
                Fault::no_space, "full");
  check_failure(get(refusal(400, "BadDigest")), Fault::busy, "whole");
  check_failure(get(refusal(400, "RequestTimeout")), Fault::busy, "whole");
  check_failure(get(refusal(503, "SlowDown")), Fault::busy, "SlowDown");
  check_failure(get(refusal(403, "AccessDenied",
                            "<Message>KeySesame TokenSesame\nSecretSesame TokenSesame</Message>")),
                Fault::failed, R"([hidden] [hidden]\n[hidden] [hidden])");
}

TEST_CASE("S3 settings stay text") {
  MockServer server;
  server.answer({reply(204)});
  S3Settings settings = made_up_s3(server.origin());
  SECTION("in a path") {
    settings.prefix = "../a b?#";
    must(make_s3_backend(settings)->remove("x", {}));
    CHECK(server.calls() == std::vector<std::string>{"DELETE /pail/../a%20b%3F%23/x"});
  }
  SECTION("in a header") {
    settings.session_token = "Sesame\r\nOther: header";
    check_failure(make_s3_backend(settings)->remove("x", {}), Fault::failed, "line break");
  }
  SECTION("in a host name") {
    settings.addressing = S3Settings::Addressing::virtual_host;
    settings.bucket = fmt::format("localhost:{}/", server.port());
    check_failure(make_s3_backend(settings)->remove("x", {}), Fault::failed, "by path");
  }
}

}  // namespace
}  // namespace strewfs::test
