#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "backends/http/message.h"
#include "base/descriptor.h"

namespace strewfs::test {

struct Seen {
  std::string method;
  std::string target;
  http::Headers headers;
  std::string body;
};

struct Reply {
  enum class Then : std::uint8_t { keep, close, reset };

  std::string bytes;  // With none and Then::keep, the server stalls.
  Then then = Then::keep;
  Duration drip{};  // If given, blanks follow at this pace until the client leaves.
};

// Each of `headers` ends in "\r\n"; Content-Length is added.
Reply reply(int status, const std::string& body = "", const std::string& headers = "");

// An HTTP server on loopback that says what it is told to.
class MockServer {
 public:
  using Handler = std::function<Reply(const Seen&)>;

  MockServer();
  MockServer(const MockServer&) = delete;
  MockServer& operator=(const MockServer&) = delete;
  ~MockServer();

  // Gives these in turn, and the last from then on.
  void answer(std::deque<Reply> replies);

  // `handler` runs on the thread of each connection.
  void handle(Handler handler);

  // Drops every connection that is open now.
  void hang_up();

  // False if so many requests do not arrive in good time.
  bool await(std::size_t requests);

  [[nodiscard]] std::vector<Seen> seen() const;
  [[nodiscard]] std::vector<std::string> calls() const;  // "METHOD target".
  [[nodiscard]] std::size_t connections() const;
  [[nodiscard]] int port() const { return port_; }
  [[nodiscard]] std::string origin() const { return fmt::format("http://127.0.0.1:{}", port_); }

 private:
  void accept_all();
  void serve(int socket, std::size_t number);

  Descriptor listener_;
  int port_ = 0;
  mutable std::mutex mutex_;
  std::condition_variable arrived_;
  Handler handler_;
  std::vector<Seen> seen_;
  std::vector<Descriptor> sockets_;
  std::vector<std::jthread> workers_;
  std::jthread acceptor_;
};

}  // namespace strewfs::test
