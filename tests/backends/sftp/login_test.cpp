#include <libssh/server.h>
#include <poll.h>

#include <atomic>
#include <csignal>
#include <filesystem>
#include <thread>

#include "backends/sftp/login.h"
#include "backends/sftp/socket.h"
#include "tests/backends/sftp/site.h"
#include "tests/support/catch.h"

namespace strewfs::test {
namespace {

using namespace std::chrono_literals;
namespace fs = std::filesystem;

constexpr const char* kSecret = "correct horse";

// Gives the path of the private key.
std::string make_key(const Site& site, const std::string& type, const std::string& passphrase = "",
                     const std::string& format = "RFC4716") {
  std::string path = site.home / "key";
  REQUIRE(Child({"ssh-keygen", "-q", "-t", type, "-b", type == "rsa" ? "2048" : "256", "-a", "1",
                 "-m", format, "-N", passphrase, "-f", path})
              .succeeds());
  return path;
}

void authorize(const Site& site, const std::string& key) {
  write_file(site.server->folder() + "/authorized_keys", read_file(key + ".pub"));
}

void check_works(const Site& site) {
  must(site.backend()->create({}));
  CHECK(fs::is_directory(site.settings.path));
}

void check_fails(const Site& site, Fault fault, const std::string& cause,
                 const std::string& remedy) {
  const Error error = error_of(site.backend()->create({}));
  CHECK(error.fault == fault);
  CHECK_THAT(error.message, says(cause) && says(remedy) && !says("horse"));
}

// Real passwords belong to system accounts, so this stands in for sshd as far as the login.
class PasswordServer {
 public:
  // It takes kSecret by `method`, and if `key_first` only after a key.
  PasswordServer(Site& site, int method, bool key_first = false)
      : method_(method), key_first_(key_first) {
    const int port = free_ports();
    const std::string host_key = site.server->folder() + "/host_key";
    ssh_bind_options_set(bind_.get(), SSH_BIND_OPTIONS_BINDADDR, "127.0.0.1");
    ssh_bind_options_set(bind_.get(), SSH_BIND_OPTIONS_BINDPORT, &port);
    ssh_bind_options_set(bind_.get(), SSH_BIND_OPTIONS_HOSTKEY, host_key.c_str());
    REQUIRE(ssh_bind_listen(bind_.get()) == SSH_OK);
    site.settings.port = port;
    site.settings.known_hosts = site.home / "known_hosts";
    write_file(site.settings.known_hosts,
               fmt::format("[127.0.0.1]:{} {}", port, read_file(host_key + ".pub")));
    thread_ = std::jthread([this](const std::stop_token& stop) {
      while (!stop.stop_requested()) {
        if (sftp::wait_for(ssh_bind_get_fd(bind_.get()), POLLIN, SteadyClock::now() + 1s, stop)) {
          serve();
        }
      }
    });
  }

  [[nodiscard]] int passwords_seen() const { return passwords_seen_; }

 private:
  void serve() {
    const std::unique_ptr<ssh_session_struct, decltype(&ssh_free)> session(ssh_new(), ssh_free);
    if (ssh_bind_accept(bind_.get(), session.get()) != SSH_OK) return;
    if (ssh_handle_key_exchange(session.get()) != SSH_OK) return;
    wanted_ = key_first_ ? SSH_AUTH_METHOD_PUBLICKEY : method_;
    while (ssh_message message = ssh_message_get(session.get())) {
      if (!answer(session.get(), message)) {
        ssh_set_auth_methods(session.get(), wanted_);
        ssh_message_reply_default(message);
      }
      ssh_message_free(message);
    }
  }

  bool answer(ssh_session session, ssh_message message) {
    if (ssh_message_type(message) != SSH_REQUEST_AUTH) return false;
    if (ssh_message_subtype(message) != wanted_) return false;
    if (wanted_ == SSH_AUTH_METHOD_PUBLICKEY) {
      ssh_set_auth_methods(session, wanted_ = method_);
      return ssh_message_auth_reply_success(message, 1) == SSH_OK;
    }
    const bool interactive = wanted_ == SSH_AUTH_METHOD_INTERACTIVE;
    if (interactive && ssh_message_auth_kbdint_is_response(message) == 0) {
      const char* prompt = "Password: ";
      char echo = 0;
      return ssh_message_auth_interactive_request(message, "", "", 1, &prompt, &echo) == SSH_OK;
    }
    ++passwords_seen_;
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"  // Its successor cannot ask questions.
    const std::string_view password = interactive ? ssh_userauth_kbdint_getanswer(session, 0)
                                                  : ssh_message_auth_password(message);
#pragma GCC diagnostic pop
    return password == kSecret && ssh_message_auth_reply_success(message, 0) == SSH_OK;
  }

  const int method_;
  const bool key_first_;
  int wanted_ = 0;
  std::atomic<int> passwords_seen_ = 0;
  std::unique_ptr<ssh_bind_struct, decltype(&ssh_bind_free)> bind_{ssh_bind_new(), ssh_bind_free};
  std::jthread thread_;
};

Status log_in(const Site& site) { return sftp::log_in(sftp::Ssh(30s), site.settings, {}); }

TEST_CASE("SFTP logs in with a key file") {
  const auto [type, passphrase, format] = GENERATE(table<const char*, const char*, const char*>({
      {"ed25519", kSecret, "RFC4716"},
      {"ecdsa", "", "RFC4716"},
      {"rsa", "", "RFC4716"},
      {"rsa", kSecret, "PEM"},
  }));
  CAPTURE(type, format);
  Site site;
  site.settings.identity_file = make_key(site, type, passphrase, format);
  site.settings.identity_passphrase = passphrase;
  check_fails(site, Fault::failed, "was refused", "authorized_keys");
  authorize(site, site.settings.identity_file);
  check_works(site);

  if (*passphrase != '\0') {
    site.settings.identity_passphrase = "wrong horse";
    check_fails(site, Fault::failed, "passphrase is wrong", "identity_passphrase");
    site.settings.identity_passphrase = "";
    check_fails(site, Fault::failed, "passphrase is missing", "identity_passphrase");
  }
}

TEST_CASE("SFTP logs in through an agent") {
  Site site;
  const std::string key = make_key(site, GENERATE("ed25519", "rsa"));
  authorize(site, key);
  site.settings.identity_file = "";
  check_fails(site, Fault::failed, "no key from ssh-agent", "identity_file");

  const std::string socket = site.home / "agent";
  const Child agent({"ssh-agent", "-D", "-a", socket});
  wait_until([&] { return fs::exists(socket); });
  set_variable("SSH_AUTH_SOCK", socket.c_str());
  wait_until([&] { return Child({"ssh-add", "-q", key}).succeeds(); });
  check_works(site);

  site.settings.identity_file = key + ".pub";  // As with ssh, this leaves the signing to the agent.
  check_works(site);

  agent.signal(SIGSTOP);
  site.settings.timeout = 300ms;
  check_fails(site, Fault::unreachable, "", "check the network");
}

TEST_CASE("SFTP logs in with a password") {
  const int method = GENERATE(SSH_AUTH_METHOD_PASSWORD, SSH_AUTH_METHOD_INTERACTIVE);
  Site site;
  site.settings.password = kSecret;

  SECTION("alone") {
    const PasswordServer server(site, method);
    site.settings.identity_file = "";
    site.settings.user = "some one@domain";
    must(log_in(site));
    check_fails(site, Fault::failed, "offers no SFTP", "sshd_config");
    site.settings.password = "";
    check_fails(site, Fault::failed, "takes no keys", "give a password");
  }
  SECTION("after a key") {
    const PasswordServer server(site, method, true);
    must(log_in(site));
    site.settings.password = "";
    check_fails(site, Fault::failed, "second proof", "password");
  }
  SECTION("a wrong one is not tried for every call") {
    const PasswordServer server(site, method);
    site.settings.password = "wrong horse";
    const auto backend = site.backend();
    for (int call = 0; call < 20; ++call) {
      CHECK_THAT(error_of(backend->create({})).message,
                 says("the password was refused") && !says("horse"));
    }
    CHECK(server.passwords_seen() < 5);
  }
  SECTION("an unknown host never sees it") {
    const PasswordServer server(site, method);
    write_file(site.settings.known_hosts, "");
    CHECK_THAT(error_of(log_in(site)).message, says("is unknown"));
    CHECK(server.passwords_seen() == 0);
  }
}

TEST_CASE("an SFTP host's key is checked, whatever ssh's config says") {
  Site site;
  const std::string right = read_file(site.settings.known_hosts);
  write_file(site.settings.ssh_config, "StrictHostKeyChecking no\n");
  site.settings.known_hosts = site.home / "100%hosts";

  SECTION("unknown") {
    check_fails(site, Fault::failed, "is unknown: ssh-ed25519 SHA256:", "ssh-keyscan -p");
    CHECK(!fs::exists(site.settings.known_hosts));
  }
  SECTION("changed") {
    write_file(site.settings.known_hosts,
               fmt::format("[127.0.0.1]:{} {}", site.server->port(),
                           read_file(make_key(site, GENERATE("ed25519", "ecdsa")) + ".pub")));
    check_fails(site, Fault::failed, "has changed", "ssh-keygen -R");
  }
  write_file(site.settings.known_hosts, right);
  check_works(site);
}

TEST_CASE("SFTP settings come from ssh's config") {
  Site site;
  const SftpSettings full = site.settings;
  const std::string config = fmt::format(
      "Host box\n HostName 127.0.0.1\n Port {}\n User {}\n IdentityFile {}\n"
      " UserKnownHostsFile {}\n",
      *full.port, full.user, full.identity_file, full.known_hosts);
  site.settings = {.host = "box", .path = full.path, .ssh_config = full.ssh_config};

  SECTION("in a named file") { write_file(full.ssh_config, config); }
  SECTION("in the home") {
    fs::create_directory(site.home / ".ssh");
    write_file(site.home / ".ssh/config",
               fmt::format("Host 127.0.0.1\n Port {}\n User {}\n", *full.port, full.user));
    fs::copy(full.identity_file, site.home / ".ssh/id_ed25519");
    fs::copy(full.known_hosts, site.home / ".ssh/known_hosts");
    site.settings = {.host = "127.0.0.1", .path = full.path};
  }
  SECTION("unless the backend has its own") {
    write_file(full.ssh_config,
               fmt::format("Port {}\nUser nobody\nUserKnownHostsFile /dev/null\n", free_ports()));
    site.settings = full;
  }
  SECTION("with a proxy command") {
    write_file(full.ssh_config,
               config + fmt::format(" ProxyCommand /usr/sbin/sshd -i -e -f {}/sshd_config\n",
                                    site.server->folder()));
    const int logins = site.logins();
    const auto backend = site.marked_backend();
    const std::string contents(5 * kMiB, 'x');
    must(backend->put("object", bytes_of(contents), {}));
    CHECK((contents_of(*backend, "object") == contents));
    CHECK(site.logins() == logins);
  }
  check_works(site);
}

TEST_CASE("a failure to reach an SFTP server names cause and remedy") {
  Site site;
  SECTION("nothing listens") {
    site.settings.port = free_ports();
    check_fails(site, Fault::unreachable, "Connection refused", "SSH server is running");
  }
  SECTION("the key file is missing") {
    site.settings.identity_file = site.home / "missing";
    check_fails(site, Fault::failed, "No such file", "identity_file");
  }
  SECTION("ssh's config is missing") {
    site.settings.ssh_config = site.home / "missing";
    check_fails(site, Fault::failed, "No such file", "ssh_config");
  }
  SECTION("no cipher is shared") {
    write_file(site.settings.ssh_config, "Ciphers aes128-cbc\n");
    check_fails(site, Fault::failed, "no match", "algorithms");
  }
  SECTION("the proxy command ends") {
    write_file(site.settings.ssh_config, "ProxyCommand true\n");
    check_fails(site, Fault::busy, "hung up", "proxy");
  }
}

TEST_CASE("an account that does not speak SFTP is named as such") {
  SECTION("it prints text") {
    check_fails(Site("ForceCommand echo Welcome"), Fault::failed, "not SFTP", "login script");
  }
  SECTION("it ends") {
    check_fails(Site("ForceCommand true"), Fault::failed, "service ended", "`sftp` works");
  }
}

TEST_CASE("an SFTP host or user never reaches a shell as code") {
  Site site;
  const std::string trace = site.home / "trace";
  write_file(site.settings.ssh_config,
             "Match exec \"true %h %r\"\nHost *\nProxyCommand true %h %r\n");
  const std::string text =
      fmt::format(fmt::runtime(GENERATE("$(touch {})", "a;touch {}", "-v")), trace);
  SECTION("host") {
    site.settings.host = text;
    check_fails(site, Fault::failed, "not a host's name", "use only");
  }
  SECTION("user") {
    site.settings.user = text;
    check_fails(site, Fault::failed, "not safe", "name the user there");
  }
  CHECK(!fs::exists(trace));
}

}  // namespace
}  // namespace strewfs::test
