#include "catalog/cluster/etcd.h"

#include "base/bytes.h"
#include "base/text.h"

namespace strewfs::cluster {
namespace {

// With values of at most a MiB, a page fits the largest answer that the client takes.
constexpr int kKeysInPage = 40;
constexpr std::size_t kLongestCitation = 200;
constexpr std::uint64_t kLargestBoard = kGiB;
constexpr std::uint64_t kLongestLine = 256 * kMiB;

Result<http::Site> site_of(const std::string& endpoint, const Settings& settings,
                           Duration timeout) {
  return http::Site{.url = TRY(http::Url::parse_origin(endpoint)),
                    .ca_file = settings.ca_file,
                    .timeout = timeout,
                    .cert_file = settings.cert_file,
                    .key_file = settings.key_file};
}

// A member that has lost its leader then refuses at once, and ends its watches.
http::Request request_to(const char* path, const std::string& body) {
  return {"POST", path, {{"grpc-metadata-hasleader", "true"}}, bytes_of(body)};
}

}  // namespace

Etcd::Etcd(const Settings& settings, std::string prefix, Duration timeout)
    : prefix_(std::move(prefix)), turn_(0) {
  require(!settings.endpoints.empty(), "an endpoint");
  for (const std::string& endpoint : settings.endpoints) {
    const Result<http::Site> site = site_of(endpoint, settings, timeout);
    endpoints_.push_back(
        {endpoint, std::make_unique<http::Client>(site), std::make_unique<http::Client>(site)});
  }
}

Failure Etcd::pass_over(std::size_t turn, const Error& why) {
  const std::string& name = endpoints_[turn % endpoints_.size()].name;
  turn_.compare_exchange_strong(turn, turn + 1);
  return fail(Fault::unreachable, "etcd at {}: {}", name, why.message);
}

Result<Etcd::Reply> Etcd::call(const char* path, const std::string& body,
                               const std::stop_token& stop) {
  const std::size_t turn = turn_;
  const Result<http::Response> response =
      endpoints_[turn % endpoints_.size()].calls->send(request_to(path, body), stop);
  if (!response) return pass_over(turn, response.error());
  if (!response->succeeded() && !response->text.starts_with('{')) {
    return pass_over(turn, {.message = http::describe_refusal(
                                *response, "it is no JSON gateway of etcd",
                                quote(trim(response->text).substr(0, kLongestCitation)),
                                "check the address, and that enable-grpc-gateway is true")});
  }
  Result<Reply> reply = gateway::parse_reply(prefix_, response->text);
  if (reply || reply.error().fault == Fault::not_found) return reply;
  return pass_over(turn, reply.error());
}

Result<Etcd::Reply> Etcd::read(const std::string& key, const std::stop_token& stop) {
  return call("/v3/kv/range", gateway::range_request(prefix_, {key}, 0, 1), stop);
}

Result<Board> Etcd::read_all(const std::stop_token& stop) {
  Board board;
  Keys rest = Keys::under("");
  for (std::uint64_t size = 0; size < kLargestBoard;) {
    Reply page = TRY(call(
        "/v3/kv/range", gateway::range_request(prefix_, rest, board.revision, kKeysInPage), stop));
    if (board.revision == 0) board.revision = page.revision;
    for (Event& event : page.events) {
      if (!event.posting) continue;
      size += sizeof event + event.key.size() + event.posting->value.size();
      rest.from = event.key + '\0';
      board.postings[event.key] = std::move(*event.posting);
    }
    if (!page.more || page.events.empty()) return board;
  }
  return fail(Fault::failed, "etcd holds far more under {} than strewfs puts there", prefix_);
}

Result<Etcd::Reply> Etcd::change(const Change& change, const std::string& otherwise,
                                 const std::stop_token& stop) {
  return call("/v3/kv/txn", gateway::change_request(prefix_, change, otherwise), stop);
}

Result<Etcd::Reply> Etcd::grant(Duration time_to_live, const std::stop_token& stop) {
  return call("/v3/lease/grant", gateway::grant_request(time_to_live), stop);
}

Result<Etcd::Reply> Etcd::keep_alive(LeaseId lease, const std::stop_token& stop) {
  return call("/v3/lease/keepalive", gateway::lease_request(lease), stop);
}

Status Etcd::revoke(LeaseId lease, const std::stop_token& stop) {
  const Result<Reply> reply = call("/v3/lease/revoke", gateway::lease_request(lease), stop);
  return reply || reply.error().fault == Fault::not_found ? Status{} : Failure(reply.error());
}

Status Etcd::compact(Revision revision, const std::stop_token& stop) {
  // Not through `call`: that another machine came first is no fault of the endpoint.
  const std::string body = gateway::compaction_request(revision);
  TRY(endpoints_[turn_ % endpoints_.size()].calls->send(request_to("/v3/kv/compaction", body),
                                                        stop));
  return {};
}

Status Etcd::watch(Revision from, const std::function<void(std::vector<Event>)>& take,
                   const std::stop_token& stop) {
  const std::size_t turn = turn_;
  bool began = false;
  Status followed;
  const auto take_line = [&](std::string_view line) -> Status {
    Reply reply = TRY(gateway::parse_reply(prefix_, line));
    if (reply.compacted) return fail(Fault::not_found, "revision {} is compacted", from);
    if (reply.cancelled) return fail(Fault::failed, "it has ended the watch");
    began = true;
    if (!reply.events.empty()) take(std::move(reply.events));
    return {};
  };

  const std::string body = gateway::watch_request(prefix_, from);
  http::Request request = request_to("/v3/watch", body);
  std::string line;
  request.sink = [&](std::string_view piece) {
    for (std::size_t end = 0; followed && (end = piece.find('\n')) != std::string_view::npos;) {
      followed = take_line(std::exchange(line, {}).append(piece.substr(0, end)));
      piece.remove_prefix(end + 1);
    }
    line += piece;
    if (line.size() > kLongestLine) followed = fail(Fault::failed, "an event is far too long");
    return followed.has_value();
  };
  const auto response = endpoints_[turn % endpoints_.size()].watches->send(request, stop);
  if (!followed && followed.error().fault == Fault::not_found) return followed;
  if (!followed) return pass_over(turn, followed.error());
  if (began) return {};
  return pass_over(turn, response ? http::explain_status(*response) : response.error());
}

}  // namespace strewfs::cluster
