#include "fs/mount/control.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <array>
#include <cerrno>
#include <nlohmann/json.hpp>

#include "base/pause.h"
#include "base/shallow_json.h"
#include "base/text.h"

namespace strewfs {
namespace {

using namespace std::chrono_literals;

constexpr const char* kSocketName = "control.sock";
constexpr std::size_t kLongestRequest = 64 * kKiB;
constexpr std::size_t kLongestReply = 64 * kMiB;
constexpr std::size_t kMostWatchers = 16;

// Binds or connects. An address holds 107 bytes, so it goes through a descriptor of the folder.
Result<Descriptor> open_socket(const std::string& state_dir, bool server) {
  const Descriptor folder(open(state_dir.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
  Descriptor endpoint(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  sockaddr_un address{.sun_family = AF_UNIX};
  fmt::format("/proc/self/fd/{}/{}", folder.get(), kSocketName)
      .copy(address.sun_path, sizeof address.sun_path - 1);
  const auto* generic = reinterpret_cast<const sockaddr*>(&address);
  bool done = folder && endpoint;
  if (done && server) {
    unlinkat(folder.get(), kSocketName, 0);  // Left by a daemon that was killed, if at all.
    done = bind(endpoint.get(), generic, sizeof address) == 0 && listen(endpoint.get(), 64) == 0;
  } else if (done) {
    done = connect(endpoint.get(), generic, sizeof address) == 0;
  }
  if (done) return endpoint;
  const int code = errno;
  if (!server && code == ECONNREFUSED) {
    return fail(Fault::unreachable, "the mount's daemon is gone; run `strewfs mount` again");
  }
  return system_failure(code, "cannot use the control socket in " + quote(state_dir));
}

std::optional<ucred> peer_of(const Descriptor& socket) {
  ucred peer{};
  socklen_t size = sizeof peer;
  if (getsockopt(socket.get(), SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0) return std::nullopt;
  return peer;
}

Status send_line(const Descriptor& socket, const Json& message) {
  const std::string line = to_text(message) + '\n';
  for (std::string_view rest = line; !rest.empty();) {
    const ssize_t sent = ::send(socket.get(), rest.data(), rest.size(), MSG_NOSIGNAL);
    if (sent < 0 && errno != EINTR)
      return system_failure(errno, "cannot write to the control socket");
    if (sent > 0) rest.remove_prefix(sent);
  }
  return {};
}

Result<Json> receive_line(const Descriptor& socket, std::size_t longest) {
  std::string line;
  std::array<char, 4096> part{};
  while (!line.ends_with('\n')) {
    // Looking first leaves the next line, if there is one, in the socket.
    ssize_t size = recv(socket.get(), part.data(), part.size(), MSG_PEEK);
    if (size < 0 && errno == EINTR) continue;
    if (size > 0) {
      const std::size_t end = std::string_view(part.data(), size).find('\n');
      size = recv(socket.get(), part.data(), end == std::string_view::npos ? size : end + 1, 0);
    }
    if (size <= 0)
      return fail(Fault::unreachable, "the daemon ended without answering; see its log");
    line.append(part.data(), size);
    if (line.size() > longest) return fail(Fault::invalid, "the message is too long");
  }
  return parse_message(line);
}

void send_reply(const Descriptor& socket, const Result<Json>& reply) {
  // A client that has left needs no answer.
  std::ignore = send_line(socket, reply ? Json{{"result", *reply}}
                                        : Json{{"error", reply.error().describe()},
                                               {"invalid", reply.error().fault == Fault::invalid}});
}

}  // namespace

Result<Json> parse_message(std::string_view line) {
  Json message = parse_shallow<Json>(line);
  if (!message.is_object()) return fail(Fault::invalid, "the message is not a JSON object");
  return message;
}

Result<std::unique_ptr<ControlServer>> ControlServer::start(const std::string& state_dir,
                                                            Handler handler) {
  Descriptor listener = TRY(open_socket(state_dir, true));
  return std::unique_ptr<ControlServer>(new ControlServer(std::move(listener), std::move(handler)));
}

ControlServer::ControlServer(Descriptor listener, Handler handler)
    : listener_(std::move(listener)),
      handler_(std::move(handler)),
      workers_({.threads = 16, .queued = 64}),
      acceptor_([this](const std::stop_token& stop) { accept_all(stop); }) {}

ControlServer::~ControlServer() {
  acceptor_.request_stop();
  shutdown(listener_.get(), SHUT_RDWR);  // Ends the wait in accept.
}

void ControlServer::accept_all(const std::stop_token& stop) {
  while (!stop.stop_requested()) {
    auto client =
        std::make_shared<Descriptor>(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC));
    if (!*client) {
      pause(100ms, stop);
      continue;
    }
    const timeval patience{.tv_sec = 5};
    for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO}) {
      setsockopt(client->get(), SOL_SOCKET, option, &patience, sizeof patience);
    }
    if (!workers_.submit([this, client] { answer(*client); })) {
      send_reply(*client, fail(Fault::failed, "the daemon is busy with other commands; try again"));
    }
  }
}

void ControlServer::answer(Descriptor& client) {
  // Read first: closing a socket with unread bytes would lose the refusal.
  const Result<Json> request = receive_line(client, kLongestRequest);
  const std::optional<ucred> peer = peer_of(client);
  if (!peer || (peer->uid != 0 && peer->uid != geteuid())) {
    send_reply(client, fail(Fault::failed, "only the mount's owner and root may ask"));
    return;
  }
  try {
    if (!request || request->at("command") != "watch") {
      send_reply(client, request ? handler_(*request) : request);
      return;
    }
  } catch (const Json::exception& error) {
    send_reply(client, fail(Fault::invalid, "the request is malformed: {}", error.what()));
    return;
  }
  const std::scoped_lock lock(mutex_);
  if (watchers_.size() == kMostWatchers) watchers_.erase(watchers_.begin());
  send_reply(watchers_.emplace_back(std::move(client)), Json::object());
}

void ControlServer::say_farewell(const Status& outcome) {
  const std::scoped_lock lock(mutex_);
  for (const Descriptor& watcher : watchers_) {
    send_reply(watcher, outcome ? Result<Json>(Json::object()) : Failure(outcome.error()));
  }
}

Result<ControlClient> ControlClient::send(const std::string& state_dir, const Json& request) {
  Descriptor socket = TRY(open_socket(state_dir, false));
  TRY(send_line(socket, request));
  return ControlClient(std::move(socket));
}

bool ControlClient::ready(Duration patience) const {
  pollfd waiting{.fd = socket_.get(), .events = POLLIN};
  return poll(&waiting, 1, static_cast<int>(patience.count())) > 0;
}

Result<Json> ControlClient::receive() {
  Json reply = TRY(receive_line(socket_, kLongestReply));
  if (reply["error"].is_string()) {
    return fail(reply["invalid"] == true ? Fault::invalid : Fault::failed, "{}",
                reply["error"].get<std::string>());
  }
  return Result<Json>(std::in_place, std::move(reply["result"]));
}

pid_t ControlClient::daemon() const { return peer_of(socket_).value_or(ucred{}).pid; }

}  // namespace strewfs
