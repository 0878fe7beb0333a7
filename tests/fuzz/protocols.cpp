#include <nlohmann/json.hpp>

#include "backends/http/multistatus.h"
#include "backends/http/range_reader.h"
#include "backends/http/s3_errors.h"
#include "backends/http/s3_listing.h"
#include "backends/http/url.h"
#include "backends/sftp/packets.h"
#include "base/text.h"
#include "base/wire.h"
#include "catalog/cluster/gateway.h"
#include "catalog/cluster/locks.h"
#include "catalog/cluster/members.h"
#include "catalog/cluster/posted_log.h"
#include "fs/mount/control.h"
#include "tests/fuzz/targets.h"

namespace strewfs::test::fuzz {
namespace {

using namespace std::string_literals;

void check_harmless(const Error& error) {
  require(escape_controls(error.message) == error.message && !error.message.contains('\n'),
          "a server's words to stay text");
}

template <typename T>
bool accepts(const Result<T>& result) {
  if (!result) check_harmless(result.error());
  return result.has_value();
}

// Cuts the next line off `input`.
std::string take_line(std::string_view& input) {
  std::string line(input.substr(0, input.find('\n')));
  input.remove_prefix(std::min(input.size(), line.size() + 1));
  return line;
}

// A line each for the status and these headers, and then the body.
http::Response response_of(std::string_view input, std::initializer_list<const char*> headers) {
  const std::uint64_t status = http::parse_count(take_line(input)).value_or(200);
  http::Response response{.status = static_cast<int>(status % 1000), .target = "/top/"};
  for (const char* name : headers) {
    if (std::string value = take_line(input); !value.empty()) response.headers[name] = value;
  }
  response.text = input;
  return response;
}

bool try_range(std::string_view input) {
  constexpr http::Range kWanted{4, 6};
  const http::Response response = response_of(
      input, {"content-range", "content-length", "content-encoding", "transfer-encoding"});
  if (!http::RangeReader::applies_to(response)) return false;
  Result<http::RangeReader> reader = http::RangeReader::begin(kWanted, response);
  if (!accepts(reader)) return false;
  for (const char letter : response.text) reader->take(bytes_of({&letter, 1}));
  const Result<Buffer> bytes = reader->finish();
  require(!bytes ||
              (bytes->size() <= kWanted.length && response.text.contains(text_of(bytes->bytes()))),
          "no bytes but those that were sent and asked for");
  return accepts(bytes);
}

bool try_redirect(std::string_view input) {
  check_harmless(http::explain_status({.status = 302, .location = std::string(input)}));
  require(http::unescape(http::escape(input)) == input, "escaping to be undone");
  return accepts(http::Url::parse(http::unescape(input)));
}

bool try_s3_listing(std::string_view input) {
  return accepts(http::parse_page(std::string(input), "top/"));
}

bool try_s3_error(std::string_view input) {
  const Error error = http::explain_s3(response_of(input, {"date", "x-amz-bucket-region"}),
                                       {.bucket = "pail", .secret_key = "Sesame"});
  check_harmless(error);
  require(!error.message.contains("Sesame"), "no secret to be repeated");
  return error.fault != Fault::failed;
}

bool try_webdav(std::string_view input) {
  return accepts(
      http::parse_folder({.status = 207, .target = "/top/", .text = std::string(input)}));
}

bool try_sftp(std::string_view input) {
  bool accepted = false;
  for (Bytes stream = bytes_of(input);;) {
    const Result<std::optional<Bytes>> packet = sftp::take_packet(stream);
    if (!accepts(packet) || !*packet) return accepted;
    accepted = accepts(sftp::parse_greeting(**packet)) || accepts(sftp::parse_reply(**packet));
  }
}

bool try_etcd_reply(std::string_view input) {
  return accepts(cluster::gateway::parse_reply("p/", input));
}

// As the value of each kind of key.
bool try_etcd_value(std::string_view input) {
  cluster::Board board;
  for (const char* key :
       {"newest", "log/0000000000000001", "log/0000000000000001-0000000000000000"})
    board.postings[key].value = input;
  std::ignore = cluster::newest_posted(board);
  std::ignore = cluster::number_in(input, "leases/", 1);
  const cluster::Posted posted = cluster::find_posted(board, 1).value_or(cluster::Posted{});
  require(!accepts(cluster::open_posted({}, {}, posted)), "no forgery to open");
  const auto locks = wire::decode<std::vector<cluster::FileLock>>(bytes_of(input));
  if (locks) std::ignore = cluster::with_lock(*locks, {.first = 5, .last = 9});
  return locks || wire::decode<cluster::Machine>(bytes_of(input)) || posted.author != 0;
}

bool try_control(std::string_view input) {
  const Result<Json> message = parse_message(input);
  require(!message || !to_text(*message).contains('\n'), "a message to fit on one line");
  return accepts(message);
}

std::string sftp_packet(const std::string& body) {
  return "\0\0\0"s + static_cast<char>(body.size()) + body;
}

}  // namespace

std::vector<Target> protocol_targets() {
  const std::string id = "\0\0\0\7"s;
  const std::string word = "\0\0\0\2hi"s;
  const std::string attributes = "\0\0\0\5\0\0\0\0\0\0\0\11\0\0\x81\xa4"s;
  return {
      {"http_range",
       try_range,
       {"206\nbytes 4-9/20\n6\n\n\n456789", "200\n\n\nidentity\nchunked\n012345",
        "416\nbytes */2\n\n\n\n"}},
      {"http_redirect", try_redirect, {"https://User@Host.example:8443/a%2Fb?c=d"}},
      {"s3_listing",
       try_s3_listing,
       {"<ListBucketResult><IsTruncated>true</IsTruncated><Contents><Key>top/a</Key><Size>5</Size>"
        "</Contents><CommonPrefixes><Prefix>top/b/</Prefix></CommonPrefixes>"
        "<NextContinuationToken>t</NextContinuationToken></ListBucketResult>"}},
      {"s3_error",
       try_s3_error,
       {"404\n\n\n<Error><Code>NoSuchKey</Code></Error>",
        "503\nSat, 01 Jan 2000 00:00:00 GMT\neu\n<Error><Code>SlowDown</Code>"
        "<Message>Sesame</Message><Region>us</Region></Error>"}},
      {"webdav_listing",
       try_webdav,
       {"<d:multistatus xmlns:d='DAV:'><d:response><d:href>/top/</d:href></d:response><d:response>"
        "<d:href>http://h/top/a%20b</d:href><d:propstat><d:prop><d:resourcetype><d:collection/>"
        "</d:resourcetype><d:getcontentlength>3</d:getcontentlength><d:quota-used-bytes>1"
        "</d:quota-used-bytes></d:prop><d:status>HTTP/1.1 200 OK</d:status></d:propstat>"
        "</d:response></d:multistatus>"}},
      {"sftp",
       try_sftp,
       {sftp_packet("\2\0\0\0\3"s + word + word), sftp_packet("e" + id + "\0\0\0\2"s + word + word),
        sftp_packet("f" + id + word), sftp_packet("g" + id + word),
        sftp_packet("h" + id + "\0\0\0\1"s + word + word + attributes),
        sftp_packet("i" + id + attributes), sftp_packet("\xc9" + id + std::string(88, '\1'))}},
      {"etcd_reply",
       try_etcd_reply,
       {R"({"result":{"header":{"cluster_id":"1","revision":"9"},"events":[{"type":"DELETE","kv":)"
        R"({"key":"cC9h","mod_revision":"9"}}],"canceled":false,"compact_revision":"0"}})",
        R"({"header":{},"succeeded":true,"ID":"3","TTL":"5","responses":[{"response_range":{"kvs":)"
        R"([{"key":"cC9h","value":"AAE=","create_revision":"7","lease":"2"}]}}]})"}},
      {"etcd_value",
       try_etcd_value,
       {wire::encode(std::vector<cluster::FileLock>{{cluster::FileLock::Type::shared}}),
        wire::encode(cluster::Machine{}), wire::encode(std::tuple(5L, 1UL, "sealed"s))}},
      {"control", try_control, {R"({"command":"prefetch","inodes":[2,3],"offset":0.5,"a":"\n"})"}},
  };
}

}  // namespace strewfs::test::fuzz
