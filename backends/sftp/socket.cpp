#include "backends/sftp/socket.h"

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <array>
#include <memory>
#include <system_error>

#include "base/text.h"
#include "base/units.h"

namespace strewfs::sftp {
namespace {

using namespace std::chrono_literals;

// Keep-alives hold a router's state for an idle connection, and find out when it is gone.
void tune(int fd) {
  const auto set = [fd](int level, int option, int value) {
    std::ignore = setsockopt(fd, level, option, &value, sizeof value);  // It works without.
  };
  set(IPPROTO_TCP, TCP_NODELAY, 1);
  set(SOL_SOCKET, SO_KEEPALIVE, 1);
  set(IPPROTO_TCP, TCP_KEEPIDLE, 30);
  set(IPPROTO_TCP, TCP_KEEPINTVL, 10);
  set(IPPROTO_TCP, TCP_KEEPCNT, 3);
}

// Zero, or an errno.
int connect_by(int fd, const addrinfo& address, Instant deadline, const std::stop_token& stop) {
  if (connect(fd, address.ai_addr, address.ai_addrlen) == 0) return 0;
  if (errno != EINPROGRESS) return errno;
  while (!wait_for(fd, POLLOUT, deadline, stop)) {
    if (stop.stop_requested() || SteadyClock::now() >= deadline) return ETIMEDOUT;
  }
  int error = 0;
  socklen_t size = sizeof error;
  return getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &size) == 0 ? error : errno;
}

}  // namespace

bool wait_for(int fd, short events, Instant deadline, const std::stop_token& stop) {
  thread_local const Descriptor bell(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
  std::array<pollfd, 2> watched{{{fd, events, 0}, {bell.get(), POLLIN, 0}}};
  // Out of descriptors, there is no bell, and the caller must look at `stop` often.
  const Duration wait = std::clamp<Duration>(
      std::chrono::ceil<Duration>(deadline - SteadyClock::now()), 0ms, bell ? 60'000ms : 20ms);
  {
    const std::stop_callback ring(stop, [to = bell.get()] { eventfd_write(to, 1); });
    poll(watched.data(), watched.size(), static_cast<int>(wait.count()));
  }
  if (eventfd_t rung = 0; watched[1].revents != 0) eventfd_read(bell.get(), &rung);
  return watched[0].revents != 0;
}

Result<Descriptor> dial(const std::string& host, int port, Duration timeout,
                        const std::stop_token& stop) {
  const addrinfo hints{.ai_flags = AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* first = nullptr;
  if (const int error = getaddrinfo(host.c_str(), std::to_string(port).c_str(), &hints, &first)) {
    return fail(Fault::unreachable, "cannot find the host {}: {}; check its name and the network",
                quote(host), gai_strerror(error));
  }
  const std::unique_ptr<addrinfo, decltype(&freeaddrinfo)> addresses(first, freeaddrinfo);

  const Instant deadline = SteadyClock::now() + timeout;
  int error = 0;
  for (const addrinfo* address = first; address != nullptr; address = address->ai_next) {
    const Instant moving_on = SteadyClock::now() + std::min<Duration>(timeout / 4, 3s);
    const Instant until = address->ai_next != nullptr ? std::min(deadline, moving_on) : deadline;
    Descriptor line(socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
    error = line ? connect_by(line.get(), *address, until, stop) : errno;
    if (stop.stop_requested()) return abandoned();
    if (error != 0) continue;
    tune(line.get());
    return line;
  }
  return fail(Fault::unreachable,
              "cannot connect to {} port {}: {}; check the host and port, that its SSH server is "
              "running, and that no firewall is in the way",
              host, port, std::generic_category().message(error));
}

Failure abandoned() { return fail(Fault::failed, "the call was abandoned"); }

Failure timed_out(Duration timeout) {
  return fail(Fault::unreachable,
              "the SFTP server gave no answer for {}; check the network and the server",
              format_duration(timeout));
}

SigpipeShield::SigpipeShield() {
  sigemptyset(&sigpipe_);
  sigaddset(&sigpipe_, SIGPIPE);
  pthread_sigmask(SIG_BLOCK, &sigpipe_, &before_);
}

SigpipeShield::~SigpipeShield() {
  if (sigismember(&before_, SIGPIPE) == 1) return;
  const timespec no_wait{};
  sigtimedwait(&sigpipe_, nullptr, &no_wait);
  pthread_sigmask(SIG_UNBLOCK, &sigpipe_, nullptr);
}

}  // namespace strewfs::sftp
