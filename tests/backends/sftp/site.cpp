#include "tests/backends/sftp/site.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <spawn.h>
#include <sys/wait.h>

#include <algorithm>
#include <csignal>
#include <thread>

#include "backends/marker.h"
#include "base/descriptor.h"
#include "tests/support/catch.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;

bool is_listening(int port) {
  const Descriptor probe(socket(AF_INET, SOCK_STREAM, 0));
  const sockaddr_in address{
      AF_INET, htons(static_cast<std::uint16_t>(port)), {htonl(INADDR_LOOPBACK)}};
  return connect(probe.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0;
}

}  // namespace

Child::Child(std::vector<std::string> words) {
  std::vector<char*> arguments(words.size() + 1);
  std::ranges::transform(words, arguments.begin(), [](std::string& word) { return word.data(); });
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
  const int failed =
      posix_spawnp(&pid_, arguments[0], &actions, nullptr, arguments.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  REQUIRE(failed == 0);
}

Child::~Child() {
  if (pid_ == 0) return;
  signal(SIGKILL);
  waitpid(pid_, nullptr, 0);
}

void Child::signal(int number) const { kill(pid_, number); }

bool Child::succeeds() {
  int outcome = 0;
  return waitpid(std::exchange(pid_, 0), &outcome, 0) > 0 && outcome == 0;
}

Site::Site() {
  static const auto shared = std::make_shared<Server>("sftp");
  server = shared;
  prepare();
}

Site::Site(const std::string& sshd_lines) : server(std::make_shared<Server>("sftp")) {
  if (!sshd_lines.empty()) {
    write_file(server->folder() + "/sshd_extra", sshd_lines + "\n");
    server->start();
  }
  prepare();
}

void Site::prepare() {
  set_variable("HOME", home.path().c_str());
  set_variable("SSH_AUTH_SOCK", nullptr);
  write_file(home / "ssh_config", "");
  settings = {.host = "127.0.0.1",
              .port = server->port(),
              .user = (*server)["SFTP_USER"],
              .path = home / "served/volume",
              .identity_file = (*server)["SFTP_KEY"],
              .known_hosts = (*server)["SFTP_KNOWN_HOSTS"],
              .ssh_config = home / "ssh_config",
              .timeout = 30s};
}

std::unique_ptr<Backend> Site::marked_backend() const {
  auto made = backend();
  must(write_marker(*made, Key::random(), 1, {}));
  return made;
}

void Site::slow_down(int rtt_ms, double megabytes_a_second) {
  const int port = free_ports();
  link_ = std::make_unique<Child>(std::vector<std::string>{
      STREWFS_LINK, std::to_string(port), std::to_string(server->port()), "--rtt",
      std::to_string(rtt_ms), "--rate", std::to_string(megabytes_a_second)});
  wait_until([&] { return is_listening(port); });
  settings.port = port;
  settings.known_hosts = home / "known_hosts_of_link";
  write_file(settings.known_hosts,
             fmt::format("[127.0.0.1]:{} {}", port, read_file(server->folder() + "/host_key.pub")));
}

void Site::cut_or_restore_line() const {
  link_->signal(SIGUSR1);
  std::this_thread::sleep_for(100ms);  // For it to take the signal.
}

int Site::logins() const {
  const std::string log = read_file(server->folder() + "/serve.log");
  int count = 0;
  for (std::size_t at = 0; (at = log.find("Accepted ", at)) != std::string::npos; ++at) ++count;
  return count;
}

// NOLINTBEGIN(concurrency-mt-unsafe): tests call it while no login is under way.
void set_variable(const char* name, const char* value) {
  REQUIRE((value != nullptr ? setenv(name, value, 1) : unsetenv(name)) == 0);
}
// NOLINTEND(concurrency-mt-unsafe)

void wait_until(const std::function<bool()>& condition) {
  const Instant deadline = SteadyClock::now() + 30s;
  while (!condition()) {
    if (SteadyClock::now() > deadline) FAIL("it never came true");
    std::this_thread::sleep_for(5ms);
  }
}

std::string contents_of(Backend& backend, const std::string& name) {
  return std::string(text_of(must(backend.get(name, 0, UINT64_MAX, {})).bytes()));
}

}  // namespace strewfs::test
