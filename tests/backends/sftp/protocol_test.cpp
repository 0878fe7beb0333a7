#include <algorithm>
#include <functional>

#include <thread>

#include "backends/sftp/listing.h"
#include "backends/sftp/reading.h"
#include "backends/sftp/writing.h"
#include "tests/support/bytes.h"
#include "tests/support/catch.h"
#include "tests/support/random.h"

namespace strewfs::sftp {
namespace {

using namespace std::chrono_literals;
using test::error_of;
using test::must;
using test::says;

std::string u32(std::uint64_t number) {
  return {static_cast<char>(number >> 24U), static_cast<char>(number >> 16U),
          static_cast<char>(number >> 8U), static_cast<char>(number)};
}
std::string u64(std::uint64_t number) { return u32(number >> 32U) + u32(number); }
std::string counted(std::string_view text) { return u32(text.size()) + std::string(text); }

std::uint64_t number_in(std::string_view bytes) {
  std::uint64_t number = 0;
  for (const char byte : bytes) number = (number << 8U) | static_cast<unsigned char>(byte);
  return number;
}

// A reply without its id.
struct Said {
  std::uint8_t type;
  std::string fields;

  [[nodiscard]] std::string packet(std::uint64_t id = 7) const {
    return static_cast<char>(type) + u32(id) + fields;
  }
};

std::string file_of(std::uint64_t size) { return u32(5) + u64(size) + u32(0100600); }
Said status(std::uint32_t code) { return {101, u32(code) + counted("no\x1b") + counted("")}; }
Said handle(std::string_view id) { return {102, counted(id)}; }
Said data_of(std::string_view bytes) { return {103, counted(bytes)}; }
Said names(std::string_view name) {
  return {104, u32(1) + counted(name) + counted("") + file_of(3)};
}
Said size_is(std::uint64_t size) { return {105, file_of(size)}; }
Said usage(std::uint64_t block, std::uint64_t blocks, std::uint64_t free) {
  return {201, u64(0) + u64(block) + u64(blocks) + u64(0) + u64(free) + u64(0) + u64(0) + u64(0)};
}

enum Type : std::uint8_t {
  open = 3,
  close = 4,
  read = 5,
  write = 6,
  fstat = 8,
  opendir = 11,
  readdir = 12,
  remove = 13,
  stat = 17,
  extended = 200
};

// A server with one file, whose replies to a batch of requests come last first.
class FakeServer final : public Channel {
 public:
  struct Asked {
    std::uint8_t type;
    std::string subject;  // A path, or a handle, which is the path too.
    std::string_view rest;
  };

  std::string file;
  std::function<std::optional<Said>(const Asked&)> quirk = [](const Asked&) {
    return std::nullopt;
  };
  std::vector<std::vector<std::string>> round_trips;  // Each request as "type subject".
  std::string unasked;
  bool trickles = false;  // It then sends a byte now and then, and no reply.
  int open_handles = 0;

  void send(std::string_view bytes) override { requests_.emplace_back(bytes); }

  Result<bool> exchange(std::string& inbox) override {
    std::string replies = std::exchange(unasked, {});
    if (trickles) {
      std::this_thread::sleep_for(2ms);
      inbox += replies + 'x';
      return true;
    }
    if (!requests_.empty()) round_trips.emplace_back();
    for (const std::string& request : std::exchange(requests_, {})) {
      replies.insert(0, counted(reply_to(request)));
    }
    inbox += replies;
    return !replies.empty();
  }

  void wait(Instant /*deadline*/, const std::stop_token& /*stop*/) override {}
  [[nodiscard]] bool is_flushed() const override { return requests_.empty(); }
  [[nodiscard]] bool is_openssh() const override { return false; }

 private:
  std::string reply_to(std::string_view request) {
    Asked asked{static_cast<std::uint8_t>(request[4]), {}, request.substr(9)};
    if (asked.type == 1) return Said{2, counted(kFsync) + counted("1")}.packet(3);
    for (int fields = asked.type == extended ? 2 : 1; fields > 0; --fields) {
      asked.subject = asked.rest.substr(4, number_in(asked.rest.substr(0, 4)));
      asked.rest.remove_prefix(4 + asked.subject.size());
    }
    round_trips.back().push_back(fmt::format("{} {}", asked.type, asked.subject));
    const std::optional<Said> odd = quirk(asked);
    return (odd ? *odd : answer(asked)).packet(number_in(request.substr(5, 4)));
  }

  Said answer(const Asked& asked) {
    const std::uint64_t offset = number_in(asked.rest.substr(0, 8));
    switch (asked.type) {
      case open:
      case opendir:
        ++open_handles;
        return handle(asked.subject);
      case close:
        --open_handles;
        return status(0);
      case read:
        if (offset >= file.size()) return status(1);
        return data_of(file.substr(offset, number_in(asked.rest.substr(8))));
      case write:
        file.replace(offset, asked.rest.size() - 12, asked.rest.substr(12));
        return status(0);
      case fstat:
      case stat:
        return size_is(file.size());
      case readdir:
        return status(1);
      default:
        return status(0);
    }
  }

  std::vector<std::string> requests_;
};

class Conversation {
 public:
  Conversation() {
    auto channel = std::make_unique<FakeServer>();
    server = channel.get();
    session = must(Session::open(std::move(channel), 30s, {}));
    server->round_trips.clear();
  }

  void on(Type type, const Said& said, const std::string& subject = "") const {
    server->quirk = [=](const FakeServer::Asked& asked) {
      const bool meant = asked.type == type && (subject.empty() || asked.subject == subject);
      return meant ? std::optional(said) : std::nullopt;
    };
  }
  [[nodiscard]] Result<Buffer> get() const {
    return read_range(*session, "/v/a", 0, UINT64_MAX, 0);
  }
  Status put(const std::string& name = "a") {
    return writer.put(*session, name, bytes_of("abc"), [] {});
  }
  [[nodiscard]] Result<std::vector<Listed>> list() const {
    return read_listing(*session, "/v", session->send(Request::open_folder("/v")));
  }

  FakeServer* server;
  std::unique_ptr<Session> session;
  Writer writer{"/v"};
};

std::vector<std::string> sample_packets() {
  return {
      handle("h").packet(),
      data_of("bytes").packet(),
      names("a").packet(),
      size_is(1).packet(),
      usage(512, 4, 3).packet(),
      Said{105, u32(0x8000000A) + u64(0) + u64(9) + u32(1) + counted("k") + counted("v")}.packet()};
}

TEST_CASE("an SFTP packet is taken only when it is whole") {
  const std::string stream = counted("first") + counted("second");
  for (std::size_t size = 0; size < 9; ++size) {
    Bytes rest = bytes_of(stream).first(size);
    CHECK(!must(take_packet(rest)));
    CHECK(rest.size() == size);
  }
  Bytes rest = bytes_of(stream);
  CHECK(text_of(*must(take_packet(rest))) == "first");
  CHECK(text_of(*must(take_packet(rest))) == "second");
  CHECK(rest.empty());

  const std::string huge = u32(kLargestPacket + 1);
  rest = bytes_of(huge);
  CHECK(error_of(take_packet(rest)).fault == Fault::corrupt);
}

TEST_CASE("malformed SFTP packets are refused") {
  for (const std::string& packet : sample_packets()) {
    CHECK(must(parse_reply(bytes_of(packet))).id == 7);
    for (std::size_t size = 0; size < packet.size(); ++size) {
      CHECK(!parse_reply(bytes_of(packet).first(size)).has_value());
    }
  }
  for (const Said& said : {Said{99, ""}, handle(std::string(257, 'h')), Said{103, u32(UINT32_MAX)},
                           Said{104, u32(UINT32_MAX)}, Said{105, u32(0x10)},
                           Said{105, u32(0x80000000) + u32(UINT32_MAX)}}) {
    CHECK(error_of(parse_reply(bytes_of(said.packet()))).fault == Fault::corrupt);
  }
  CHECK(!parse_greeting(bytes_of(Said{2, counted("half")}.packet(3))).has_value());
  CHECK_THAT(error_of(parse_greeting(bytes_of(Said{2, ""}.packet(6)))).message, says("version 6"));
}

TEST_CASE("a damaged SFTP packet parses or is refused") {
  test::Random random;
  const std::vector<std::string> samples = sample_packets();
  int refused = 0;
  for (int round = 0; round < 20'000; ++round) {
    std::string packet = samples[random.below(samples.size())];
    do {
      packet[random.below(packet.size())] = static_cast<char>(random.next());
    } while (random.one_in(2));
    const Result<Reply> reply = parse_reply(bytes_of(packet));
    if (!reply) ++refused;
    if (const Usage* told = reply ? std::get_if<Usage>(&reply->body) : nullptr) {
      REQUIRE(told->space.free <= told->space.total);
    }
  }
  CHECK(refused > 0);
}

TEST_CASE("an SFTP reply that only trickles ends in a timeout") {
  auto channel = std::make_unique<FakeServer>();
  FakeServer& server = *channel;
  const auto session = must(Session::open(std::move(channel), 1s, {}));
  server.trickles = true;
  server.unasked = u32(8 * kKiB);
  CHECK(error_of(session->ask<Attributes>(Request::stat("/v"))).fault == Fault::unreachable);
}

TEST_CASE_METHOD(Conversation, "reading from an odd SFTP server") {
  test::Random random;
  server->file = random.bytes((2 * kMiB) + 5);

  SECTION("short reads in mid-file are completed") {
    server->quirk = [&](const FakeServer::Asked& asked) -> std::optional<Said> {
      if (asked.type != read) return std::nullopt;
      return data_of(server->file.substr(number_in(asked.rest.substr(0, 8)),
                                         random.between(1, number_in(asked.rest.substr(8)))));
    };
    REQUIRE_SAME_BYTES(text_of(must(get()).bytes()), server->file);
  }
  SECTION("a file that is shorter than it claims ends where it ends") {
    on(stat, size_is(5 * kMiB));
    REQUIRE_SAME_BYTES(text_of(must(get()).bytes()), server->file);
  }
  SECTION("a huge size is not believed") {
    on(stat, size_is(UINT64_MAX));
    CHECK_THAT(error_of(get()).message, says("too large"));
  }
  SECTION("a failed read proves nothing, and its text is made safe") {
    on(read, status(GENERATE(2, 4)));
    const Error error = error_of(get());
    CHECK(error.fault == Fault::failed);
    CHECK(!error.message.contains('\x1b'));
    CHECK(session->end_call());
    CHECK(server->open_handles == 0);
  }
  SECTION("an impossible reply ends the session") {
    on(read, GENERATE(data_of(""), data_of(std::string(kChunk + 1, 'x')), status(0), handle("h")));
    CHECK_THAT(error_of(get()).message, says("not SFTP"));
    CHECK(!session->end_call());
  }
  SECTION("so does a reply to no request") {
    server->unasked = counted(status(0).packet(999));
    CHECK_THAT(error_of(get()).message, says("a reply to no request"));
  }
  SECTION("a second read of a file takes one round trip") {
    server->file = "small";
    must(get());
    CHECK(server->round_trips.size() == 2);
    CHECK(text_of(must(get()).bytes()) == "small");
    CHECK(server->round_trips.size() == 3);
  }
  SECTION("what an abandoned call opened is closed") {
    std::stop_source stop;
    stop.request_stop();
    session->begin_call(stop.get_token());
    CHECK_THAT(error_of(get()).message, says("abandoned"));
    CHECK(session->end_call());
    CHECK(session->tend());
    CHECK(server->round_trips.back() == std::vector<std::string>{"4 /v/a"});
  }
}

TEST_CASE_METHOD(Conversation, "writing to an odd SFTP server") {
  using Trips = std::vector<std::vector<std::string>>;

  SECTION("a put takes two round trips, and syncs each new folder's parent once") {
    must(put("d/a"));
    CHECK(server->round_trips[1] == std::vector<std::string>{"6 /v/d/a", "200 /v/d/a", "8 /v/d/a",
                                                             "4 /v/d/a", "200 /v", "200 /v/d"});
    REQUIRE(session->end_call());
    server->round_trips.clear();
    must(put("d/b"));
    CHECK(server->round_trips ==
          Trips{{"3 /v/d/b", "3 /v/d"},
                {"6 /v/d/b", "200 /v/d/b", "8 /v/d/b", "4 /v/d/b", "200 /v/d"}});
  }
  SECTION("what follows a put waits until the file is closed") {
    std::string stored_by_then;
    must(writer.put(*session, "a", bytes_of("abc"), [&] { stored_by_then = server->file; }));
    CHECK(stored_by_then == "abc");
  }
  SECTION("a write that is lost, or a failed write, sync or close, fails and is removed") {
    const auto [type, code] =
        GENERATE(table<Type, int>({{write, 0}, {write, 4}, {extended, 4}, {close, 4}}));
    on(type, status(code), "/v/a");
    CHECK(error_of(put()).fault == Fault::failed);
    CHECK(server->round_trips.back() == std::vector<std::string>{"13 /v/a"});
  }
  SECTION("a repeated put that fails leaves the object whole") {
    must(put());
    bool is_first_open = true;
    server->quirk = [&](const FakeServer::Asked& asked) {
      const bool exists = asked.type == open && std::exchange(is_first_open, false);
      return exists || asked.type == write ? std::optional(status(4)) : std::nullopt;
    };
    CHECK(error_of(put()).fault == Fault::failed);
    CHECK(server->file == "abc");
    for (const auto& trip : server->round_trips) CHECK(std::ranges::count(trip, "13 /v/a") == 0);
  }
  SECTION("a later version's code for a full disk is understood") {
    const Type type = GENERATE(write, close);
    on(type, status(GENERATE(14, 15)));
    CHECK(error_of(put()).fault == Fault::no_space);
  }
  SECTION("a server that says in words that it is full is understood") {
    const Type type = GENERATE(open, write, close);
    const char* words = GENERATE("No space left on device", "Disk quota exceeded",
                                 "denying write due to space limit");
    on(type, {101, u32(4) + counted(words) + counted("")});
    CHECK(error_of(put()).fault == Fault::no_space);
  }
  SECTION("it can do without fstat, and without an fsync that it announced") {
    on(GENERATE(fstat, extended), status(8));
    must(put());
    CHECK(server->file == "abc");
  }
  SECTION("a folder's sync may fail only where it has never worked") {
    on(extended, status(4), "/v");
    must(put());
    on(remove, status(0));
    must(put());
    on(extended, status(4), "/v");
    CHECK_THAT(error_of(put()).message, says("cannot sync"));
    on(open, status(4), "/v");
    CHECK_THAT(error_of(put()).message, says("cannot sync"));
  }
}

TEST_CASE_METHOD(Conversation, "listing on an odd SFTP server") {
  SECTION("a failure is not an empty folder") {
    const auto [type, code] =
        GENERATE(table<Type, int>({{opendir, 3}, {opendir, 4}, {readdir, 2}}));
    on(type, status(code));
    CHECK(error_of(list()).fault == Fault::failed);
  }
  SECTION("eleven batches of names take two round trips") {
    server->quirk = [left = 11](const FakeServer::Asked& asked) mutable -> std::optional<Said> {
      if (asked.type != readdir || left == 0) return std::nullopt;
      return names(std::to_string(left--));
    };
    CHECK(must(list()).size() == 11);
    CHECK(server->round_trips.size() == 2);
  }
  SECTION("a name cannot lead out of the folder") {
    server->quirk = [sent = false](const FakeServer::Asked& asked) mutable -> std::optional<Said> {
      if (asked.type != readdir || std::exchange(sent, true)) return std::nullopt;
      return names("../other");
    };
    CHECK_THAT(error_of(list()).message, says("impossible file name"));
  }
  SECTION("an endless listing ends") {
    on(readdir, names(std::string(200 * kKiB, 'x')));
    CHECK_THAT(error_of(list()).message, says("too many names"));
  }
}

}  // namespace
}  // namespace strewfs::sftp
