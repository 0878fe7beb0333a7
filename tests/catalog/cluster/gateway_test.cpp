#include "catalog/cluster/gateway.h"

#include "tests/support/catch.h"

namespace strewfs::test {
namespace {

using cluster::gateway::parse_reply;

// The key is "p/a", and the value a zero byte and a one.
TEST_CASE("a watch's events have their keys, values and revisions") {
  const auto reply = must(parse_reply("p/", R"({"result": {
      "header": {"cluster_id": "18446744073709551615", "revision": "9"},
      "events": [
        {"kv": {"key": "cC9h", "value": "AAE=", "create_revision": "7", "mod_revision": "8",
                "lease": "9223372036854775807"}},
        {"type": "DELETE", "kv": {"key": "cC9h", "mod_revision": "9"}}]}})"));
  CHECK(reply.cluster == UINT64_MAX);
  REQUIRE(reply.events.size() == 2);
  CHECK(reply.events[0].key == "a");
  const cluster::Posting posting = reply.events[0].posting.value_or(cluster::Posting{});
  CHECK(posting.value == std::string("\0\1", 2));
  CHECK(std::tie(posting.created, posting.modified, posting.lease) == std::tuple(7, 8, INT64_MAX));
  CHECK_FALSE(reply.events[1].posting);
  CHECK(reply.events[1].revision == 9);
}

TEST_CASE("etcd's refusals are told apart, in a stream too") {
  const auto fault = [](const char* text) { return error_of(parse_reply("p/", text)).fault; };
  CHECK(fault(R"({"error": "x", "message": "lease not found", "code": 5})") == Fault::not_found);
  CHECK(fault(R"({"error": {"grpc_code": 14, "message": "no leader"}})") == Fault::failed);
  CHECK_THAT(error_of(parse_reply("p/", R"({"message": "a\u001bb", "code": 8})")).message,
             says(R"("a\x1bb")"));
}

TEST_CASE("what is no answer of etcd's is a failure") {
  const std::string text = GENERATE(
      "", "<html>", "[]", "7", "{}", R"({"header": 1})", R"({"header": {"revision": 1}})",
      R"({"header": {"revision": "1x"}})", R"({"header": {"revision": "99999999999999999999"}})",
      R"({"header": {}, "kvs": [1]})", R"({"header": {}, "kvs": [{"key": "cS9h"}]})",
      R"({"header": {}, "kvs": [{"key": "cC9h", "value": "!"}]})",
      R"({"header": {}, "events": [{}]})",
      R"({"header": {}, "deep": [[[[[[[[[[[[[[[[[[[[]]]]]]]]]]]]]]]]]]]]})");
  CAPTURE(text);
  CHECK_THAT(error_of(parse_reply("p/", text)).message, says("not one of etcd"));
}

}  // namespace
}  // namespace strewfs::test
