#include "fs/mount/metrics_server.h"

#include <netdb.h>
#include <poll.h>
#include <sys/socket.h>

#include <array>
#include <optional>

#include "base/bytes.h"
#include "base/pause.h"
#include "base/text.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kLongestRequest = 16 * kKiB;
constexpr Duration kPatience = 2s;

Descriptor listen_on(const std::string& host, int port) {
  const addrinfo wanted{.ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (getaddrinfo(host.c_str(), std::to_string(port).c_str(), &wanted, &found) != 0) return {};
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> addresses(found, freeaddrinfo);
  for (const addrinfo* address = found; address != nullptr; address = address->ai_next) {
    Descriptor listener(socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0));
    const int yes = 1;
    if (listener && setsockopt(listener.get(), SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes) == 0 &&
        bind(listener.get(), address->ai_addr, address->ai_addrlen) == 0 &&
        listen(listener.get(), 16) == 0) {
      return listener;
    }
  }
  return {};
}

bool is_ready(const Descriptor& client, short event, Instant deadline) {
  const auto left = std::chrono::ceil<Duration>(deadline - SteadyClock::now()).count();
  pollfd waiting{.fd = client.get(), .events = event};
  return left > 0 && poll(&waiting, 1, static_cast<int>(left)) == 1;
}

// Up to its empty line; nothing if that does not come in time, or within the limit.
std::optional<std::string> read_request(const Descriptor& client) {
  const Instant deadline = SteadyClock::now() + kPatience;
  std::string request;
  std::array<char, 4096> part{};
  while (!request.contains("\r\n\r\n") && !request.contains("\n\n")) {
    if (request.size() >= kLongestRequest || !is_ready(client, POLLIN, deadline)) return {};
    const ssize_t size = recv(client.get(), part.data(), part.size(), 0);
    if (size <= 0) return {};
    request.append(part.data(), size);
  }
  return request;
}

void send_reply(const Descriptor& client, std::string_view status, std::string_view body) {
  const Instant deadline = SteadyClock::now() + kPatience;
  const std::string reply = fmt::format(
      "HTTP/1.1 {}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
      "Content-Length: {}\r\nConnection: close\r\n\r\n{}",
      status, body.size(), body);
  for (std::string_view rest = reply; !rest.empty() && is_ready(client, POLLOUT, deadline);) {
    const ssize_t sent = send(client.get(), rest.data(), rest.size(), MSG_NOSIGNAL);
    if (sent < 0) return;  // A client that has left needs no answer.
    rest.remove_prefix(sent);
  }
}

}  // namespace

Result<std::unique_ptr<MetricsServer>> MetricsServer::start(const std::string& host, int port,
                                                            Text text) {
  Descriptor listener = listen_on(host, port);
  if (!listener) {
    return fail(
        Fault::failed,
        "cannot serve metrics on port {} of {}: it is in use, or not this machine's address. "
        "Change metrics_listen.",
        port, printable(host));
  }
  return std::unique_ptr<MetricsServer>(new MetricsServer(std::move(listener), std::move(text)));
}

MetricsServer::MetricsServer(Descriptor listener, Text text)
    : listener_(std::move(listener)),
      text_(std::move(text)),
      thread_([this](const std::stop_token& stop) {
        while (!stop.stop_requested()) {
          const Descriptor client(
              accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK));
          if (client) {
            answer(client);
          } else {
            pause(100ms, stop);
          }
        }
      }) {}

MetricsServer::~MetricsServer() {
  thread_.request_stop();
  shutdown(listener_.get(), SHUT_RDWR);  // Ends the wait in accept.
}

void MetricsServer::answer(const Descriptor& client) const {
  const std::optional<std::string> request = read_request(client);
  if (!request) {
    send_reply(client, "400 Bad Request", "The request is too long or too slow.\n");
  } else if (!request->starts_with("GET /metrics ") && !request->starts_with("GET /metrics?")) {
    send_reply(client, "404 Not Found", "There is only GET /metrics.\n");
  } else if (const Result<std::string> metrics = text_()) {
    send_reply(client, "200 OK", *metrics);
  } else {
    send_reply(client, "500 Internal Server Error", "`strewfs status` says why.\n");
  }
}

}  // namespace strewfs
