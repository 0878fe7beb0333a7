#include "catalog/cluster/gateway.h"

#include <openssl/evp.h>

#include <charconv>

#include "base/crypto.h"
#include "base/shallow_json.h"
#include "base/text.h"

namespace strewfs::cluster::gateway {
namespace {

using Json = nlohmann::json;

constexpr int kGrpcNotFound = 5;

Failure malformed() {
  return fail(Fault::failed,
              "the answer is not one of etcd 3.4 or later; check `etcd` under [cluster]");
}

// The gateway leaves out what is zero or empty.
Result<std::string> bytes_at(const Json& object, const char* name) {
  const std::string text = object.value(name, "");
  std::string bytes(text.size(), '\0');
  const int size = EVP_DecodeBlock(reinterpret_cast<unsigned char*>(bytes.data()),
                                   reinterpret_cast<const unsigned char*>(text.data()),
                                   static_cast<int>(text.size()));
  const int padding = (text.ends_with('=') ? 1 : 0) + (text.ends_with("==") ? 1 : 0);
  if (size < padding) return malformed();
  bytes.resize(size - padding);
  return bytes;
}

// Numbers of 64 bits come as strings.
template <typename Number = std::int64_t>
Result<Number> number_at(const Json& object, const char* name) {
  const std::string text = object.value(name, "0");
  Number number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc() || end != text.data() + text.size()) return malformed();
  return number;
}

const Json& member(const Json& object, const char* name) {
  static const Json nothing = Json::object();
  const auto found = object.find(name);
  return found != object.end() ? *found : nothing;
}

Json keys_json(const std::string& prefix, const Keys& keys) {
  Json json{{"key", to_base64(bytes_of(prefix + keys.from))}};
  if (!keys.to.empty()) json["range_end"] = to_base64(bytes_of(prefix + keys.to));
  return json;
}

Json guard_json(const std::string& prefix, const Change::Guard& guard) {
  Json json = keys_json(prefix, guard.keys);
  const auto compare = [&](const char* target, const char* field, const char* result,
                           std::int64_t number) {
    json.update({{"target", target}, {"result", result}, {field, std::to_string(number)}});
    return json;
  };
  if (guard.kind == GuardKind::absent) return compare("CREATE", "create_revision", "EQUAL", 0);
  if (guard.kind == GuardKind::leased_to) return compare("LEASE", "lease", "EQUAL", guard.number);
  if (guard.kind == GuardKind::put_at_or_since) {
    return compare("MOD", "mod_revision", "GREATER", guard.number - 1);
  }
  return compare("MOD", "mod_revision", "LESS", guard.number + 1);
}

Result<Event> event_of(const std::string& prefix, const Json& pair, bool is_erased) {
  const std::string key = TRY(bytes_at(pair, "key"));
  if (!key.starts_with(prefix)) return malformed();
  Event event{key.substr(prefix.size()), std::nullopt, TRY(number_at(pair, "mod_revision"))};
  if (is_erased) return event;
  Posting& posting = event.posting.emplace();
  posting.value = TRY(bytes_at(pair, "value"));
  posting.created = TRY(number_at(pair, "create_revision"));
  posting.modified = event.revision;
  posting.lease = TRY(number_at(pair, "lease"));
  return event;
}

// A stream wraps its refusal once more.
Failure refusal_in(const Json& answer) {
  const bool is_wrapped = answer.contains("error") && answer.at("error").is_object();
  const Json& error = is_wrapped ? answer.at("error") : answer;
  const bool is_unknown = error.value("code", error.value("grpc_code", 0)) == kGrpcNotFound;
  return fail(is_unknown ? Fault::not_found : Fault::failed, "it says {}",
              quote(error.value("message", "").substr(0, 500)));
}

Result<Reply> reply_of(const std::string& prefix, const Json& answer) {
  if (answer.contains("error") || answer.contains("message")) return refusal_in(answer);
  const Json& body = answer.contains("result") ? answer.at("result") : answer;
  Reply reply;
  reply.cluster = TRY(number_at<std::uint64_t>(body.at("header"), "cluster_id"));
  reply.revision = TRY(number_at(body.at("header"), "revision"));
  reply.succeeded = body.value("succeeded", false);
  reply.more = body.value("more", false);
  reply.compacted = TRY(number_at(body, "compact_revision")) != 0;
  reply.cancelled = body.value("canceled", false);
  reply.lease = TRY(number_at(body, "ID"));
  reply.seconds_to_live = std::max<std::int64_t>(TRY(number_at(body, "TTL")), 0);
  std::vector<const Json*> ranges{&body};
  for (const Json& response : member(body, "responses")) {
    ranges.push_back(&member(response, "response_range"));
  }
  for (const Json* range : ranges) {
    for (const Json& pair : member(*range, "kvs")) {
      reply.events.push_back(TRY(event_of(prefix, pair, false)));
    }
  }
  for (const Json& event : member(body, "events")) {
    const bool is_erased = event.value("type", "PUT") == "DELETE";
    reply.events.push_back(TRY(event_of(prefix, event.at("kv"), is_erased)));
  }
  return reply;
}

}  // namespace

std::string range_request(const std::string& prefix, const Keys& keys, Revision revision,
                          int limit) {
  Json request = keys_json(prefix, keys);
  request.update({{"revision", std::to_string(revision)}, {"limit", std::to_string(limit)}});
  return request.dump();
}

std::string change_request(const std::string& prefix, const Change& change,
                           const std::string& otherwise) {
  Json request;
  for (const Change::Guard& guard : change.guards) {
    request["compare"].push_back(guard_json(prefix, guard));
  }
  for (const Keys& keys : change.erasures) {
    request["success"].emplace_back()["request_delete_range"] = keys_json(prefix, keys);
  }
  for (const Change::Put& put : change.puts) {
    request["success"].emplace_back()["request_put"] = {
        {"key", to_base64(bytes_of(prefix + put.key))},
        {"value", to_base64(bytes_of(put.value))},
        {"lease", std::to_string(put.lease)}};
  }
  request["failure"].emplace_back()["request_range"] = keys_json(prefix, {otherwise});
  return request.dump();
}

std::string watch_request(const std::string& prefix, Revision from) {
  Json request;
  request["create_request"] = keys_json(prefix, Keys::under(""));
  request["create_request"]["start_revision"] = std::to_string(from);
  return request.dump();
}

std::string grant_request(Duration time_to_live) {
  return fmt::format(R"({{"TTL":"{}"}})",
                     std::chrono::ceil<std::chrono::seconds>(time_to_live).count());
}

std::string lease_request(LeaseId lease) { return fmt::format(R"({{"ID":"{}"}})", lease); }

std::string compaction_request(Revision revision) {
  return fmt::format(R"({{"revision":"{}"}})", revision);
}

Result<Reply> parse_reply(const std::string& prefix, std::string_view text) {
  try {
    return reply_of(prefix, parse_shallow<Json>(text));
  } catch (const Json::exception&) {
    return malformed();
  }
}

}  // namespace strewfs::cluster::gateway
