#include "backends/sftp/login.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <memory>
#include <system_error>

#include "backends/sftp/options.h"
#include "backends/sftp/socket.h"
#include "base/text.h"

namespace strewfs::sftp {
namespace {

using KeyPointer = std::unique_ptr<ssh_key_struct, decltype(&ssh_key_free)>;

bool same_socket(int one, int other) {
  struct stat a{};
  struct stat b{};
  return fstat(one, &a) == 0 && fstat(other, &b) == 0 && a.st_dev == b.st_dev &&
         a.st_ino == b.st_ino;
}

// The first step of ssh_connect, on a socket of our making.
Result<int> begin_on(const Ssh& ssh, const Descriptor& line) {
  const int copy = fcntl(line.get(), F_DUPFD_CLOEXEC, 0);
  if (copy < 0) return system_failure(errno, "cannot connect");
  ssh_options_set(ssh.get(), SSH_OPTIONS_FD, &copy);
  const int outcome = ssh_connect(ssh.get());
  // libssh closes the copy, unless it failed before taking it.
  if (ssh_get_fd(ssh.get()) != copy && same_socket(copy, line.get())) close(copy);
  return outcome;
}

Status shake_hands(const Ssh& ssh, const Destination& to, Duration timeout,
                   const std::stop_token& stop) {
  int outcome = to.by_proxy ? ssh_connect(ssh.get())
                            : TRY(begin_on(ssh, TRY(dial(to.host, to.port, timeout, stop))));
  if (outcome == SSH_AGAIN) {
    outcome = TRY(ssh.finish(SSH_AGAIN, stop, [&] { return ssh_connect(ssh.get()); }));
  }
  if (outcome == SSH_OK) {
    // libssh makes its socket blocking, on which a large write would outlast every deadline.
    const int fd = ssh_get_fd(ssh.get());
    if (fcntl(fd, F_SETFL, O_NONBLOCK) == 0 && fcntl(fd, F_SETFD, FD_CLOEXEC) == 0) return {};
    return system_failure(errno, "cannot set up the connection");
  }
  if (ssh.complaint().contains("Socket error")) {
    return fail(Fault::busy, "{} port {} hung up before the login ({}); {}", to.host, to.port,
                ssh.complaint(),
                to.by_proxy ? "check that the proxy in ssh's config works, by trying `sftp`"
                            : "check that it is an SSH server, and its limit on connections");
  }
  return fail(Fault::failed,
              "cannot start SSH with {} port {} ({}); check the port, and the algorithms and "
              "paths in ssh's config",
              to.host, to.port, ssh.complaint());
}

std::string describe_host_key(const Ssh& ssh) {
  ssh_key shown = nullptr;
  if (ssh_get_server_publickey(ssh.get(), &shown) != SSH_OK) return "unreadable";
  const KeyPointer key(shown, ssh_key_free);
  std::string text = ssh_key_type_to_char(ssh_key_type(shown));
  unsigned char* hash = nullptr;
  std::size_t size = 0;
  if (ssh_get_publickey_hash(shown, SSH_PUBLICKEY_HASH_SHA256, &hash, &size) != 0) return text;
  if (char* fingerprint = ssh_get_fingerprint_hash(SSH_PUBLICKEY_HASH_SHA256, hash, size)) {
    text += fmt::format(" {}", fingerprint);
    ssh_string_free_char(fingerprint);
  }
  ssh_clean_pubkey_hash(&hash);
  return text;
}

Status check_host_key(const Ssh& ssh, const Destination& to) {
  const ssh_known_hosts_e verdict = ssh_session_is_known_server(ssh.get());
  if (verdict == SSH_KNOWN_HOSTS_OK) return {};
  const std::string file = quote(option_of(ssh, SSH_OPTIONS_KNOWNHOSTS));
  if (verdict == SSH_KNOWN_HOSTS_ERROR) {
    return fail(Fault::failed, "cannot check the host key against {} ({}); repair that file", file,
                ssh.complaint());
  }
  if (verdict == SSH_KNOWN_HOSTS_CHANGED || verdict == SSH_KNOWN_HOSTS_OTHER) {
    return fail(Fault::failed,
                "the host key of {} port {} has changed: it is now {}, which is not the one in {}. "
                "Someone may be posing as the server. If its owner confirms the new key, remove "
                "the old one with `ssh-keygen -R` and add the new",
                to.host, to.port, describe_host_key(ssh), file);
  }
  return fail(Fault::failed,
              "the host key of {0} port {1} is unknown: {2} is not in {3}. If it is the server's, "
              "add to that file what `ssh-keyscan -p {1} {0}` prints",
              to.host, to.port, describe_host_key(ssh), file);
}

Result<KeyPointer> load_key(const SftpSettings& settings) {
  const std::string& path = settings.identity_file;
  if (access(path.c_str(), R_OK) != 0) {
    const std::string reason = std::generic_category().message(errno);
    return fail(Fault::failed, "cannot read the key {}: {}; check identity_file", quote(path),
                reason);
  }
  ssh_key key = nullptr;
  // With no passphrase at all, as against an empty one, OpenSSL would ask on the terminal.
  if (ssh_pki_import_privkey_file(path.c_str(), settings.identity_passphrase.c_str(), nullptr,
                                  nullptr, &key) == SSH_OK) {
    return KeyPointer(key, ssh_key_free);
  }
  return fail(Fault::failed,
              "cannot use {}: it is not a private key, or its passphrase is {}; check "
              "identity_file and identity_passphrase, or add the key to ssh-agent",
              quote(path), settings.identity_passphrase.empty() ? "missing" : "wrong");
}

// Each step gives one of libssh's SSH_AUTH_ outcomes.
class Login {
 public:
  Login(const Ssh& ssh, const SftpSettings& settings, std::stop_token stop)
      : ssh_(ssh), settings_(settings), stop_(std::move(stop)) {}

  Status run() {
    // This learns the server's methods, and which signatures it takes from an RSA key.
    int outcome = TRY(attempt([&] { return ssh_userauth_none(ssh_.get(), nullptr); }));
    // A server allows few tries, so what the settings name goes before an agent's many keys.
    const bool password_first = settings_.identity_file.empty();
    if (outcome != SSH_AUTH_SUCCESS && password_first) outcome = TRY(show_password());
    if (outcome != SSH_AUTH_SUCCESS) outcome = TRY(show_keys());
    if (outcome != SSH_AUTH_SUCCESS && !password_shown_) outcome = TRY(show_password());
    if (outcome == SSH_AUTH_SUCCESS) return {};
    return refused();
  }

 private:
  static constexpr int kMostRoundsOfQuestions = 4;

  [[nodiscard]] bool takes(int method) const {
    return (ssh_userauth_list(ssh_.get(), nullptr) & method) != 0;
  }

  Result<int> attempt(const std::function<int()>& call) {
    const int outcome = TRY(ssh_.finish(SSH_AUTH_AGAIN, stop_, call));
    if (outcome == SSH_AUTH_PARTIAL) wants_more_ = true;
    if (outcome != SSH_AUTH_ERROR) return outcome;
    if (ssh_.complaint().contains("Socket error")) return ssh_.lost();
    return fail(Fault::failed,
                "the login as {} was cut off ({}); check the user, and name the one right key "
                "with identity_file",
                user(), ssh_.complaint());
  }

  Result<int> show_keys() {
    if (!takes(SSH_AUTH_METHOD_PUBLICKEY)) return SSH_AUTH_DENIED;
    keys_shown_ = true;
    if (settings_.identity_file.empty()) {
      return attempt([&] {
        return ssh_userauth_publickey_auto(ssh_.get(), nullptr,
                                           settings_.identity_passphrase.c_str());
      });
    }
    const Result<KeyPointer> key = load_key(settings_);
    if (key)
      return attempt([&] { return ssh_userauth_publickey(ssh_.get(), nullptr, key->get()); });
    const int outcome = TRY(attempt([&] { return ssh_userauth_agent(ssh_.get(), nullptr); }));
    if (outcome == SSH_AUTH_DENIED) return Failure(key.error());
    return outcome;
  }

  Result<int> show_password() {
    int outcome = SSH_AUTH_DENIED;
    if (settings_.password.empty()) return outcome;
    if (takes(SSH_AUTH_METHOD_PASSWORD)) {
      password_shown_ = true;
      outcome = TRY(attempt(
          [&] { return ssh_userauth_password(ssh_.get(), nullptr, settings_.password.c_str()); }));
    }
    if (outcome != SSH_AUTH_DENIED || !takes(SSH_AUTH_METHOD_INTERACTIVE)) return outcome;
    password_shown_ = true;
    return answer_questions();
  }

  // The password answers the first hidden question; any other gets an empty answer.
  Result<int> answer_questions() {
    bool answered = false;
    for (int round = 0; round < kMostRoundsOfQuestions; ++round) {
      const int outcome =
          TRY(attempt([&] { return ssh_userauth_kbdint(ssh_.get(), nullptr, nullptr); }));
      if (outcome != SSH_AUTH_INFO) return outcome;
      for (int i = 0; i < ssh_userauth_kbdint_getnprompts(ssh_.get()); ++i) {
        char echoed = 0;
        ssh_userauth_kbdint_getprompt(ssh_.get(), i, &echoed);
        const bool is_password = echoed == 0 && !std::exchange(answered, true);
        if (ssh_userauth_kbdint_setanswer(ssh_.get(), i,
                                          is_password ? settings_.password.c_str() : "") < 0) {
          return refused();
        }
      }
    }
    return refused();
  }

  [[nodiscard]] std::string user() const { return quote(option_of(ssh_, SSH_OPTIONS_USER)); }

  [[nodiscard]] Failure refused() const {
    const auto because = [&](std::string_view cause_and_remedy) {
      return fail(Fault::failed, "cannot log in as {}: {}", user(), cause_and_remedy);
    };
    if (wants_more_) {
      return because("the server wants a second proof; give both identity_file and password");
    }
    if (password_shown_) return because("the password was refused; check user and password");
    if (!keys_shown_) return because("the server takes no keys; give a password");
    if (!settings_.identity_file.empty()) {
      return because(fmt::format(
          "the key {} was refused; check the user, and that the key is in their authorized_keys",
          quote(settings_.identity_file)));
    }
    return because(
        fmt::format("no key from ssh-agent or ssh's config was accepted{}; check the user, and set "
                    "identity_file",
                    settings_.password.empty() ? "" : ", and the server takes no passwords"));
  }

  const Ssh& ssh_;
  const SftpSettings& settings_;
  const std::stop_token stop_;
  bool keys_shown_ = false;
  bool password_shown_ = false;
  bool wants_more_ = false;
};

}  // namespace

Status log_in(const Ssh& ssh, const SftpSettings& settings, const std::stop_token& stop) {
  const SigpipeShield shield;
  const Destination destination = TRY(configure(ssh, settings));
  TRY(shake_hands(ssh, destination, settings.timeout, stop));
  TRY(check_host_key(ssh, destination));
  return Login(ssh, settings, stop).run();
}

}  // namespace strewfs::sftp
