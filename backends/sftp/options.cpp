#include "backends/sftp/options.h"

#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <system_error>

#include "base/text.h"

namespace strewfs::sftp {
namespace {

// AES-GCM costs a fraction of the processor time of libssh's own first choice.
constexpr const char* kCiphers =
    "aes128-gcm@openssh.com,aes256-gcm@openssh.com,chacha20-poly1305@openssh.com,"
    "aes128-ctr,aes192-ctr,aes256-ctr";

// ProxyCommand and `Match exec` paste the host and the user into a shell's command line, unquoted.
bool is_plain(std::string_view text, std::string_view punctuation) {
  return !text.starts_with('-') && std::ranges::all_of(text, [&](char c) {
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') ||
           punctuation.contains(c);
  });
}

// libssh expands "%h" and the like in paths.
std::string literal(std::string_view path) {
  std::string escaped;
  for (const char c : path) escaped.append(c == '%' ? 2 : 1, c);
  return escaped;
}

Status set(const Ssh& ssh, ssh_options_e option, const void* value) {
  if (ssh_options_set(ssh.get(), option, value) == 0) return {};
  return fail(Fault::failed, "libssh refused an option ({}); check the backend's settings",
              ssh.complaint());
}

Status set_host(const Ssh& ssh, const std::string& host) {
  const std::string bracketed = host.contains(':') ? "[" + host + "]" : host;
  if (is_plain(host, ".-_:%") && set(ssh, SSH_OPTIONS_HOST, bracketed.c_str())) return {};
  return fail(Fault::failed,
              "{} is not a host's name or address; use only letters, digits, dots and hyphens",
              quote(host));
}

Status set_user(const Ssh& ssh, const std::string& user) {
  if (set(ssh, SSH_OPTIONS_USER, user.c_str())) return {};
  return fail(Fault::failed,
              "libssh does not take the user name {}; use a form without backslashes and shell "
              "characters, such as name@domain",
              quote(user));
}

Status read_config(const Ssh& ssh, const std::string& path) {
  // libssh alone would take the home from the user database, unlike the rest of this program.
  if (const char* home = secure_getenv("HOME"); home != nullptr && *home == '/') {
    TRY(set(ssh, SSH_OPTIONS_SSH_DIR, fmt::format("{}/.ssh", home).c_str()));
  }
  if (!path.empty() && access(path.c_str(), R_OK) != 0) {
    const std::string reason = std::generic_category().message(errno);
    return fail(Fault::failed, "cannot read {}: {}; check ssh_config", quote(path), reason);
  }
  if (ssh_options_parse_config(ssh.get(), path.empty() ? nullptr : literal(path).c_str()) == 0) {
    return {};
  }
  return fail(Fault::failed,
              "cannot use {} ({}); correct it, or set ssh_config to a file for this backend alone",
              path.empty() ? "~/.ssh/config or the system's" : quote(path), ssh.complaint());
}

}  // namespace

Result<Destination> configure(const Ssh& ssh, const SftpSettings& settings) {
  const bool plain_user = is_plain(settings.user, ".-_@+");
  TRY(set_host(ssh, settings.host));
  if (!settings.user.empty() && plain_user) TRY(set_user(ssh, settings.user));
  TRY(set(ssh, SSH_OPTIONS_CIPHERS_C_S, kCiphers));
  TRY(set(ssh, SSH_OPTIONS_CIPHERS_S_C, kCiphers));

  TRY(read_config(ssh, settings.ssh_config));

  const int yes = 1;
  const int quiet = SSH_LOG_NOLOG;
  TRY(set(ssh, SSH_OPTIONS_STRICTHOSTKEYCHECK, &yes));
  TRY(set(ssh, SSH_OPTIONS_LOG_VERBOSITY, &quiet));
  TRY(set(ssh, SSH_OPTIONS_COMPRESSION, "no"));  // All that is sent is encrypted already.
  if (settings.port) TRY(set(ssh, SSH_OPTIONS_PORT, &*settings.port));
  if (!settings.known_hosts.empty()) {
    TRY(set(ssh, SSH_OPTIONS_KNOWNHOSTS, literal(settings.known_hosts).c_str()));
  }

  const bool by_proxy = !option_of(ssh, SSH_OPTIONS_PROXYCOMMAND).empty();
  if (!plain_user && by_proxy) {
    return fail(Fault::failed,
                "the user name {} is not safe to pass to the proxy command in ssh's config; name "
                "the user there instead",
                quote(settings.user));
  }
  if (!plain_user) TRY(set_user(ssh, settings.user));

  unsigned port = 0;
  ssh_options_get_port(ssh.get(), &port);
  return Destination{option_of(ssh, SSH_OPTIONS_HOST), static_cast<int>(port), by_proxy};
}

std::string option_of(const Ssh& ssh, ssh_options_e option) {
  char* value = nullptr;
  if (ssh_options_get(ssh.get(), option, &value) != SSH_OK) return {};
  std::string text = value;
  ssh_string_free_char(value);
  return text;
}

}  // namespace strewfs::sftp
