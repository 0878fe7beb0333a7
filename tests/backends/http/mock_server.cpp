#include "tests/backends/http/mock_server.h"

#include <netinet/in.h>

#include <array>
#include <memory>
#include <sstream>
#include "base/text.h"

namespace strewfs::test {
namespace {

std::optional<Seen> read_request(int socket) {
  std::string text;
  const auto read_more = [&] {
    std::array<char, 16384> piece{};
    const ssize_t size = recv(socket, piece.data(), piece.size(), 0);
    if (size > 0) text.append(piece.data(), size);
    return size > 0;
  };
  while (!text.contains("\r\n\r\n")) {
    if (!read_more()) return std::nullopt;
  }
  const std::size_t head_size = text.find("\r\n\r\n") + 4;
  std::istringstream head(text.substr(0, head_size));
  Seen seen;
  head >> seen.method >> seen.target;
  for (std::string line; std::getline(head, line);) {
    if (const std::size_t colon = line.find(':'); colon != std::string::npos) {
      seen.headers[lower_case(line.substr(0, colon))] = trim(line.substr(colon + 1));
    }
  }
  const auto length = seen.headers.find("content-length");
  while (length != seen.headers.end() && text.size() < head_size + std::stoul(length->second)) {
    if (!read_more()) return std::nullopt;
  }
  seen.body = text.substr(head_size);
  return seen;
}

}  // namespace

Reply reply(int status, const std::string& body, const std::string& headers) {
  return {fmt::format("HTTP/1.1 {} Mock\r\n{}Content-Length: {}\r\n\r\n{}", status, headers,
                      body.size(), body)};
}

MockServer::MockServer() : listener_(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  sockaddr_in address{AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  require(bind(listener_.get(), generic, size) == 0 && listen(listener_.get(), 64) == 0 &&
              getsockname(listener_.get(), generic, &size) == 0,
          "a port on loopback");
  port_ = ntohs(address.sin_port);
  answer({reply(500)});
  acceptor_ = std::jthread([this] { accept_all(); });
}

MockServer::~MockServer() {
  shutdown(listener_.get(), SHUT_RDWR);
  acceptor_.join();
  hang_up();
}

void MockServer::answer(std::deque<Reply> replies) {
  handle([this, left = std::make_shared<std::deque<Reply>>(std::move(replies))](const Seen&) {
    const std::scoped_lock lock(mutex_);
    Reply next = left->front();
    if (left->size() > 1) left->pop_front();
    return next;
  });
}

void MockServer::handle(Handler handler) {
  const std::scoped_lock lock(mutex_);
  handler_ = std::move(handler);
}

void MockServer::hang_up() {
  const std::scoped_lock lock(mutex_);
  for (const Descriptor& socket : sockets_) {
    if (socket) shutdown(socket.get(), SHUT_RDWR);
  }
}

bool MockServer::await(std::size_t requests) {
  std::unique_lock lock(mutex_);
  return arrived_.wait_for(lock, std::chrono::seconds(20),
                           [&] { return seen_.size() >= requests; });
}

std::vector<Seen> MockServer::seen() const {
  const std::scoped_lock lock(mutex_);
  return seen_;
}

std::vector<std::string> MockServer::calls() const {
  std::vector<std::string> calls;
  for (const Seen& each : seen()) calls.push_back(each.method + " " + each.target);
  return calls;
}

std::size_t MockServer::connections() const {
  const std::scoped_lock lock(mutex_);
  return sockets_.size();
}

void MockServer::accept_all() {
  while (Descriptor socket{accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC)}) {
    const std::scoped_lock lock(mutex_);
    workers_.emplace_back(
        [this, fd = socket.get(), number = sockets_.size()] { serve(fd, number); });
    sockets_.push_back(std::move(socket));
  }
}

void MockServer::serve(int socket, std::size_t number) {
  while (const std::optional<Seen> request = read_request(socket)) {
    std::unique_lock lock(mutex_);
    seen_.push_back(*request);
    const Handler handler = handler_;
    arrived_.notify_all();
    lock.unlock();
    const Reply next = handler(*request);
    if (send(socket, next.bytes.data(), next.bytes.size(), MSG_NOSIGNAL) < 0) break;
    while (next.drip > Duration{} && send(socket, " ", 1, MSG_NOSIGNAL) == 1) {
      std::this_thread::sleep_for(next.drip);
    }
    const linger at_once{1, 0};
    if (next.then == Reply::Then::reset) {
      setsockopt(socket, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
    }
    if (next.then != Reply::Then::keep) break;
  }
  const std::scoped_lock lock(mutex_);
  sockets_[number] = {};
}

}  // namespace strewfs::test
