// What both drivers do about a server or a network that misbehaves.
#include <cstdlib>
#include <future>

#include "backends/policies.h"
#include "base/heartbeat.h"
#include "tests/backends/http/checks.h"
#include "tests/backends/http/mock_server.h"
#include "tests/support/bytes.h"
#include "tests/support/random.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;
using Then = Reply::Then;

// Runs the test for each driver.
std::unique_ptr<Backend> each_driver(const std::string& origin, Duration timeout = 1h) {
  S3Settings s3 = made_up_s3(origin);
  WebDavSettings webdav = made_up_webdav(origin);
  s3.timeout = webdav.timeout = timeout;
  return GENERATE(true, false) ? make_s3_backend(s3) : make_webdav_backend(webdav);
}

Reply part(const std::string& range, const std::string& body) {
  return reply(206, body, "Content-Range: bytes " + range + "\r\n");
}

TEST_CASE("a passing refusal is busy, and says how long to wait") {
  MockServer server;
  const auto backend = each_driver(server.origin());
  for (const int status : {408, 423, 429, 500, 502, 503, 504}) {
    const std::string words = fmt::format("HTTP {}", status);
    server.answer({reply(status)});
    CHECK(check_failure(backend->get("a", 0, 1, {}), Fault::busy, words).code == 0);
    server.answer({reply(status, "<html>", "Retry-After: 7\r\n")});
    CHECK(check_failure(backend->put("a", bytes_of("x"), {}), Fault::busy, words).code == 7000);
    check_failure(backend->remove("a", {}), Fault::busy, words);
    check_failure(backend->list("a", {}), Fault::busy, words);
  }
  server.answer({reply(503, "", "Retry-After: 99999999999\r\n")});
  CHECK(error_of(backend->remove("a", {})).code == 3'600'000);
  CHECK(server.connections() == 1);
}

TEST_CASE("retries ride out refusals and resets") {
  MockServer server;
  const auto backend = with_retries(each_driver(server.origin()), 1min);
  server.answer({{"", Then::reset}, reply(429), reply(200, "data")});
  CHECK(read(*backend, "a") == "data");
}

TEST_CASE("a lasting refusal says what to do") {
  MockServer server;
  const auto backend = each_driver(server.origin());
  server.answer({reply(507), reply(413), reply(418, std::string(kMiB, 'x')), {"SSH-2.0-x\r\n"}});
  check_failure(backend->put("a", bytes_of("x"), {}), Fault::no_space, "full");
  check_failure(backend->put("a", bytes_of("x"), {}), Fault::failed, "raise its limit");
  check_failure(backend->get("a", 0, 1, {}), Fault::failed, "HTTP 418");
  check_failure(backend->get("a", 0, 1, {}), Fault::failed, "check the address");
}

TEST_CASE("a broken connection is busy") {
  MockServer server;
  const auto backend = each_driver(server.origin());
  for (const Then then : {Then::close, Then::reset}) {
    for (const char* start : {"", "HTTP/1.1 200 OK\r\nServer: cut\r\n",
                              "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf",
                              "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n",
                              "HTTP/1.1 200 OK\r\n\r\nno length"}) {
      CAPTURE(start);
      server.answer({{start, then}});
      check_failure(backend->get("a", 0, 100, {}), Fault::busy, "if this lasts");
    }
  }
}

TEST_CASE("a range comes right from whatever holds it") {
  MockServer server;
  const auto backend = each_driver(server.origin());
  for (const Reply& answer :
       {part("2-4/10", "234"), part("2-4/*", "234"), part("1-9/10", "123456789"),
        reply(200, "0123456789"), reply(200, "234", "Content-Range: bytes 2-4/10\r\n"),
        Reply{"HTTP/1.1 100 Continue\r\n\r\n" + part("2-4/10", "234").bytes},
        Reply{"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
              "3\r\n012\r\n2\r\n34\r\n0\r\n\r\n"}}) {
    CAPTURE(answer.bytes);
    server.answer({answer});
    CHECK(read(*backend, "a", 2, 3) == "234");
    CHECK(server.seen().back().headers.at("range") == "bytes=2-4");
  }
  server.answer({reply(200, "0123456789")});
  CHECK(read(*backend, "a", 8, UINT64_MAX) == "89");
  CHECK(read(*backend, "a", 10, 5).empty());
  CHECK(server.connections() == 1);
}

TEST_CASE("a large body without a length or a range is read as far as needed") {
  MockServer server;
  const auto backend = each_driver(server.origin());
  const std::string object = Random().bytes(3 * kMiB);
  server.answer(
      {{fmt::format("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
                    "{:x}\r\n{}\r\n0\r\n\r\n",
                    object.size(), object)}});
  REQUIRE_SAME_BYTES(read(*backend, "a", 5), object.substr(5));
  // The rest never comes.
  server.answer({{"HTTP/1.1 200 OK\r\nContent-Length: 999999999\r\n\r\n" + object}});
  REQUIRE_SAME_BYTES(read(*backend, "a", kMiB, 100), object.substr(kMiB, 100));
}

TEST_CASE("a wrong or short range is an error") {
  MockServer server;
  const auto backend = each_driver(server.origin());
  for (const Reply& answer : {part("3-5/10", "345"), part("2-3/10", "23"), part("2-3/*", "23"),
                              part("2-4/10", "23"), part("0-2/10", "012"), part("nonsense", "234"),
                              reply(206, "234"), reply(416, "", "Content-Range: bytes */10\r\n")}) {
    CAPTURE(answer.bytes);
    server.answer({answer});
    check_failure(backend->get("a", 2, 3, {}), Fault::failed, "another range");
  }
  server.answer({reply(200, "zipped", "Content-Encoding: gzip\r\n")});
  check_failure(backend->get("a", 2, 3, {}), Fault::failed, "compresses");
}

TEST_CASE("an answer cannot take all memory") {
  MockServer server;
  const auto backend = each_driver(server.origin());
  server.answer({{"HTTP/1.1 200 OK\r\nContent-Length: 4000000000000000000\r\n\r\nx", Then::close}});
  check_failure(backend->get("a", 0, UINT64_MAX, {}), Fault::busy, "broke");
  server.answer({reply(200, std::string(65 * kMiB, ' '))});
  check_failure(backend->list("", {}), Fault::failed, "too long");
  std::string headers;
  while (headers.size() < 280 * kKiB) headers += "Padding: " + std::string(1000, 'x') + "\r\n";
  server.answer({reply(200, "", headers)});
  check_failure(backend->list("", {}), Fault::failed, "too long");
}

TEST_CASE("a redirect to another host or port is not followed") {
  MockServer server;
  const MockServer other;
  const auto backend = each_driver(server.origin());
  for (const std::string& origin :
       {other.origin(), fmt::format("http://localhost:{}", server.port())}) {
    for (const int status : {301, 302, 307, 308}) {
      server.answer({reply(status, "", "Location: " + origin + "/a?token=Sesame\r\n")});
      check_failure(backend->get("a", 0, 1, {}), Fault::failed, origin);
      check_failure(backend->put("a", bytes_of("x"), {}), Fault::failed, origin);
    }
  }
  CHECK(other.connections() == 0);
  CHECK(server.seen().size() == 16);
}

TEST_CASE("a stall ends in a timeout") {
  MockServer server;
  const auto backend = each_driver(server.origin(), 100ms);
  server.answer({{""}, {"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf"}});
  check_failure(backend->put("a", bytes_of("x"), {}), Fault::unreachable, "no answer");
  check_failure(backend->get("a", 0, 9, {}), Fault::unreachable, "no answer");
}

TEST_CASE("a trickle ends in a timeout too") {
  MockServer server;
  const auto backend = each_driver(server.origin(), 1s);
  server.answer({{"HTTP/1.1 200 OK\r\nContent-Length: 999999\r\n\r\n", Then::close, 20ms}});
  check_failure(backend->list("a", {}), Fault::unreachable, "trickles");
}

TEST_CASE("a stop ends a stalled call, and keeps one from starting") {
  MockServer server;
  const auto backend = each_driver(server.origin());
  const std::uint64_t length = GENERATE(1UL, kGiB);
  server.answer({{""}});
  std::stop_source source;
  auto call = std::async(std::launch::async,
                         [&] { return backend->get("a", 0, length, source.get_token()); });
  CHECK(server.await(1));
  source.request_stop();
  check_failure(call.get(), Fault::failed, "abandoned");
  check_failure(backend->remove("a", source.get_token()), Fault::failed, "abandoned");
  CHECK(server.seen().size() == 1);
}

TEST_CASE("a small read that is stopped keeps its connection") {
  MockServer server;
  const auto backend = each_driver(server.origin());
  std::stop_source source;
  server.handle([&](const Seen&) {
    source.request_stop();
    return reply(200, "data");
  });
  must(backend->get("a", 0, 4, source.get_token()));
  CHECK(read(*backend, "a") == "data");
  CHECK(server.connections() == 1);
}

TEST_CASE("a kept connection that the server has closed is no error") {
  MockServer server;
  const auto backend = each_driver(server.origin());
  server.answer({reply(200, "data")});
  CHECK(read(*backend, "a") == "data");
  SECTION("while it was idle") { server.hang_up(); }
  SECTION("as the request came") {
    server.answer({{"", GENERATE(Then::close, Then::reset)}, reply(200, "data")});
  }
  CHECK(read(*backend, "a") == "data");
  CHECK(server.connections() == 2);
}

TEST_CASE("calls run side by side, and their connections are used again") {
  constexpr std::size_t kCalls = 6;
  MockServer server;
  const auto backend = each_driver(server.origin());
  for (const std::size_t round : {1, 2}) {
    server.handle(
        [&, round](const Seen&) { return reply(server.await(round * kCalls) ? 204 : 500); });
    std::vector<std::future<Status>> calls(kCalls);
    for (auto& call : calls) {
      call = std::async(std::launch::async, [&] { return backend->remove("a", {}); });
    }
    for (auto& call : calls) must(call.get());
  }
  CHECK(server.connections() == kCalls);
}

TEST_CASE("bytes that move either way beat the heart, and silence does not") {
  MockServer server;
  const auto beats = [&](const Reply& answer, Duration timeout, const std::string& sent) {
    S3Settings settings = made_up_s3(server.origin());
    settings.timeout = timeout;
    server.answer({answer});
    Heartbeat heart;
    const Heartbeat::Scope scope(heart);
    CHECK(!make_s3_backend(settings)->put("a", bytes_of(sent), {}));
    return heart.last() != Instant();
  };
  CHECK(beats(reply(503), 1h, ""));
  CHECK(beats({"", Then::close}, 1h, std::string(kMiB, 'x')));
  CHECK(!beats({""}, 50ms, ""));
}

TEST_CASE("loopback takes no proxy from the environment") {
  MockServer server;
  const MockServer proxy;
  const auto backend = each_driver(server.origin());
  server.answer({reply(204)});
  // NOLINTBEGIN(concurrency-mt-unsafe): no other thread reads the environment.
  setenv("http_proxy", proxy.origin().c_str(), 1);
  const Status removed = backend->remove("a", {});
  unsetenv("http_proxy");
  // NOLINTEND(concurrency-mt-unsafe)
  must(removed);
  CHECK(proxy.connections() == 0);
}

TEST_CASE("a proxy that wants a password is named as the cause") {
  MockServer proxy;
  // Loopback, in a spelling that is not exempt from proxies.
  const auto backend = each_driver("https://[::ffff:127.0.0.1]:1");
  proxy.answer({reply(407)});
  // NOLINTBEGIN(concurrency-mt-unsafe): no other thread reads the environment.
  for (const char* name : {"no_proxy", "NO_PROXY"}) unsetenv(name);
  setenv("https_proxy", proxy.origin().c_str(), 1);
  const Status removed = backend->remove("a", {});
  unsetenv("https_proxy");
  // NOLINTEND(concurrency-mt-unsafe)
  check_failure(removed, Fault::failed, "the proxy wants a password");
  CHECK(proxy.seen().at(0).method == "CONNECT");
}

TEST_CASE("a malformed address fails each call without repeating it") {
  for (const char* origin : {"ftp://me:Sesame@127.0.0.1", "http://127.0.0.1:Sesame", "127.0.0.1",
                             "http://127.0.0.1/Sesame"}) {
    check_failure(make_s3_backend(made_up_s3(origin))->create({}), Fault::failed, "form");
    check_failure(make_webdav_backend(made_up_webdav(origin))->create({}), Fault::failed, "form");
  }
}

}  // namespace
}  // namespace strewfs::test
