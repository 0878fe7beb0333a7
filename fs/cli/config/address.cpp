#include "fs/cli/config/address.h"

#include <arpa/inet.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <filesystem>

#include "base/text.h"
#include "fs/cli/config/paths.h"
#include "fs/cli/config/words.h"

namespace strewfs {
namespace config_file {
namespace {

using Kind = Address::Kind;

struct Scheme {
  std::string_view name;
  Kind kind;
  bool tls;
  std::string_view form;
};

constexpr auto kSchemes = std::to_array<Scheme>({
    {"s3", Kind::s3, false, R"("s3://BUCKET/PREFIX")"},
    {"webdav", Kind::webdav, false, R"("webdav://HOST/PATH")"},
    {"webdavs", Kind::webdav, true, R"("webdavs://HOST/PATH")"},
    {"sftp", Kind::sftp, false,
     R"("sftp://USER@HOST/FULL/PATH" or "sftp://USER@HOST/~/PATH-FROM-HOME")"},
});

constexpr std::string_view kPasswordRemedy =
    "A URL is shown in messages, so give it apart, as password or secret_key in the config.";

Result<std::string> percent_decoded(std::string_view text) {
  std::string decoded;
  for (std::size_t at = 0; at < text.size(); ++at) {
    auto byte = static_cast<std::byte>(text[at]);
    if (text[at] == '%') {
      if (!from_hex(text.substr(at + 1, 2), {&byte, 1})) {
        return fail(Fault::invalid,
                    "a % in the URL is not followed by two hex digits. Write %25 for a % sign.");
      }
      at += 2;
    }
    decoded += static_cast<char>(byte);
  }
  return decoded;
}

bool reads_plainly(std::string_view text) { return is_printable(text) && !likely_slip(text); }

// Letters beyond ASCII stay as they are where that is safe, as they read better.
std::string percent_encoded(std::string_view text, std::string_view kept) {
  const bool keep_letters = reads_plainly(text);
  std::string encoded;
  for (const char& byte : text) {
    const std::string_view character(&byte, 1);
    const bool plain =
        is_bare_key(character) || kept.contains(byte) || (keep_letters && (byte & 0x80) != 0);
    encoded += plain ? std::string(character) : "%" + to_hex(bytes_of(character));
  }
  return encoded;
}

bool is_dotted_name(std::string_view text) {
  std::string plain(text);
  std::ranges::replace(plain, '.', '_');
  return is_bare_key(plain) && !text.starts_with('-') && !text.starts_with('.');
}

Result<std::string> parse_ipv6(const std::string& typed) {
  in6_addr bits{};
  std::array<char, INET6_ADDRSTRLEN> shortest{};
  if (inet_pton(AF_INET6, typed.c_str(), &bits) != 1) {
    return fail(Fault::invalid,
                "the brackets do not hold an IPv6 address. Write it like [2001:db8::1], with no "
                "zone.");
  }
  return inet_ntop(AF_INET6, &bits, shortest.data(), shortest.size());
}

// "name[:port]" or "[IPv6][:port]".
Result<Host> parse_host(std::string_view text) {
  Host host;
  std::size_t end = text.find(']');
  if (text.starts_with('[') && end != std::string_view::npos) {
    host.name = TRY(parse_ipv6(std::string(text.substr(1, end - 1))));
    ++end;
  } else if (std::ranges::count(text, ':') > 1) {
    return fail(Fault::invalid,
                "the host has several colons. Put an IPv6 address in brackets, like "
                "[2001:db8::1].");
  } else {
    end = std::min(text.find(':'), text.size());
    if (!is_dotted_name(text.substr(0, end))) {
      return fail(Fault::invalid,
                  "the host is missing or is not a name. Use an IP address, or a name of the "
                  "letters A to Z, digits, dots and dashes.");
    }
    host.name = folded(text.substr(0, end));
  }
  const std::string_view rest = text.substr(end);
  if (rest.empty() || rest == ":") return host;
  int port = 0;
  const auto [stop, error] = std::from_chars(rest.begin() + 1, rest.end(), port);
  if (!rest.starts_with(':') || error != std::errc() || stop != rest.end() || port < 1 ||
      port > 65535) {
    return fail(Fault::invalid,
                "what follows the host is not a port from 1 to 65535. Write HOST:PORT/PATH or "
                "HOST/PATH.");
  }
  host.port = port;
  return host;
}

Result<Host> parse_http_host(std::string_view text, bool tls) {
  Host host = TRY(parse_host(text));
  if (host.port == (tls ? 443 : 80)) host.port.reset();
  return host;
}

// With no slash at either end, and none doubled.
Result<std::string> parse_remote_path(std::string_view typed) {
  const std::string decoded = TRY(percent_decoded(typed));
  if (!is_printable(decoded)) {
    return fail(Fault::invalid,
                "the path has a control character or is not UTF-8. Check its % escapes.");
  }
  std::string path;
  for (const auto& part : std::filesystem::path(decoded).relative_path()) {
    if (part == "..") return fail(Fault::invalid, "the path has \"..\". Name the folder directly.");
    if (!part.empty() && part != ".") path += (path.empty() ? "" : "/") + part.string();
  }
  return path;
}

// `path` is what parse_remote_path made of `typed`.
Result<std::string> sftp_path(std::string_view typed, const std::string& path) {
  if (typed.empty() || path == "~") return "";
  if (path.starts_with("~/")) return path.substr(2);
  if (!path.starts_with('~')) return "/" + path;
  return fail(Fault::invalid,
              "only /~/ stands for a home folder, that of the user who logs in. Use that, or the "
              "full path.");
}

// `rest` is what follows "SCHEME://".
Result<Address> parse_remote(const Scheme& scheme, std::string_view rest) {
  std::string_view server = rest.substr(0, rest.find('/'));
  const std::string_view path = rest.substr(server.size());
  const std::size_t at_sign = server.rfind('@');
  const bool has_user = at_sign != std::string_view::npos;
  if (has_user && (server.find(':') < at_sign || scheme.kind == Kind::s3)) {
    return fail(Fault::invalid, "the URL holds a password or key. {}", kPasswordRemedy);
  }
  // A slash in a password makes the user look like a host, and the rest like a port and a path.
  if (server.substr(server.rfind(']') + 1).contains(':') && path.contains('@')) {
    return fail(Fault::invalid,
                "the URL seems to hold a password or key. {} Write %40 for an @ in the path.",
                kPasswordRemedy);
  }
  if (rest.find_first_of("?#") != std::string_view::npos) {
    return fail(Fault::invalid,
                "the URL has a ? or #. Options are keys of their own in the config; in a name, "
                "write %3F or %23.");
  }

  Address address{.kind = scheme.kind, .tls = scheme.tls};
  address.path = TRY(parse_remote_path(path));
  if (has_user) {
    address.user = TRY(percent_decoded(server.substr(0, at_sign)));
    TRY(check_user_name(address.user));
    server.remove_prefix(at_sign + 1);
  }
  if (scheme.kind == Kind::s3) {
    if (!is_dotted_name(server) || folded(server).ends_with(".amazonaws.com")) {
      return fail(Fault::invalid,
                  "a bucket's name must follow s3://. Write {}, and name the server apart, as "
                  "endpoint in the config.",
                  scheme.form);
    }
    address.bucket = server;
  } else if (scheme.kind == Kind::webdav) {
    address.host = TRY(parse_http_host(server, scheme.tls));
  } else {
    address.host = TRY(parse_host(server));
    address.path = TRY(sftp_path(path, address.path));
  }
  return address;
}

// `rest` is what follows "file:".
Result<std::string> file_url_folder(std::string_view rest) {
  if (rest.starts_with("//")) {
    const std::string_view host = rest.substr(2, rest.find('/', 2) - 2);
    rest = host.empty() || folded(host) == "localhost" ? rest.substr(2 + host.size()) : "";
  }
  if (!rest.starts_with('/')) {
    return fail(Fault::invalid,
                "a file URL takes a full path on this machine. Write three slashes, as in "
                "\"file:///mnt/disk\", or use a plain path.");
  }
  return absolute_path(TRY(percent_decoded(rest)), "");
}

Failure unknown_scheme(const std::string& scheme) {
  if (scheme == "https" || scheme == "http") {
    return fail(Fault::invalid,
                "{0}:// does not say which protocol the server speaks. For WebDAV write "
                "\"{1}://HOST/PATH\"; for S3 write \"s3://BUCKET/PREFIX\", with endpoint = "
                "\"{0}://HOST\" in the config.",
                scheme, scheme == "https" ? "webdavs" : "webdav");
  }
  return fail(Fault::invalid,
              "unknown URL scheme {}. Use s3://, webdavs://, webdav://, sftp:// or a folder on "
              "this machine; a mounted network share will do.",
              quote(scheme));
}

Result<Address> parse_address(std::string_view typed, std::string_view folder) {
  const std::size_t mark = std::min(typed.find_first_of(":/"), typed.size());
  const std::string name = folded(typed.substr(0, mark));
  const std::string_view rest = typed.substr(mark);

  if (const auto* scheme = std::ranges::find(kSchemes, name, &Scheme::name);
      scheme != kSchemes.end() && (rest.starts_with(':') || rest.starts_with("//"))) {
    if (rest.starts_with("://")) return parse_remote(*scheme, trimmed(rest.substr(3)));
    return fail(Fault::invalid, "a colon and two slashes must follow {}. Write {}.", name,
                scheme->form);
  }
  if (!rest.starts_with(':') || name == "file") {
    std::string path =
        TRY(rest.starts_with(':') ? file_url_folder(rest.substr(1)) : expand_path(typed, folder));
    return Address{.path = std::move(path)};
  }
  if (rest.starts_with("://") && is_dotted_name(name)) return unknown_scheme(name);
  if (name.size() == 1) {
    return fail(Fault::invalid,
                "this looks like a Windows drive. Name a folder on this machine, such as "
                "\"/mnt/disk\".");
  }
  return fail(Fault::invalid,
              "this looks like another machine's folder. Write {}. If the colon is part of a name "
              "on this machine, start with \"./\".",
              kSchemes.back().form);
}

Result<Endpoint> parse_endpoint(std::string_view typed) {
  const std::string text = folded(typed);
  std::string_view server = text;
  const bool tls = !server.starts_with("http://");
  if (!tls || server.starts_with("https://")) server.remove_prefix(server.find("://") + 3);
  while (server.ends_with('/')) server.remove_suffix(1);
  if (server.contains('@')) {
    return fail(Fault::invalid, "the endpoint holds a password or key. {}", kPasswordRemedy);
  }
  if (server.find_first_of("/?#") != std::string_view::npos) {
    return fail(Fault::invalid,
                "an endpoint is a server alone. Write it like \"https://s3.example.net\"; the "
                "bucket goes in url.");
  }
  return Endpoint{tls, TRY(parse_http_host(server, tls))};
}

std::string spell(const Address& address) {
  const std::string path = percent_encoded(address.path, "/.~");
  if (address.kind == Kind::folder) {
    // A plain path reads best, but only a URL can spell every name.
    return reads_plainly(address.path) ? address.path : "file://" + path;
  }
  const std::string tail = path.empty() || path.starts_with('/') ? path : "/" + path;
  if (address.kind == Kind::s3) return "s3://" + address.bucket + tail;
  const std::string server =
      (address.user.empty() ? "" : percent_encoded(address.user, ".") + "@") +
      address.host.to_string();
  if (address.kind == Kind::webdav)
    return (address.tls ? "webdavs://" : "webdav://") + server + tail;
  return "sftp://" + server + (path.starts_with('/') ? "" : "/~") + tail;
}

}  // namespace
}  // namespace config_file

std::string Host::to_string() const {
  return (name.contains(':') ? "[" + name + "]" : name) + (port ? fmt::format(":{}", *port) : "");
}

Result<Endpoint> Endpoint::parse(std::string_view typed) {
  return config_file::parse_endpoint(typed);
}

std::string Endpoint::to_string() const {
  return (tls ? "https://" : "http://") + host.to_string();
}

Result<Address> Address::parse(std::string_view typed, std::string_view folder) {
  return config_file::parse_address(typed, folder);
}

std::string Address::to_string() const { return config_file::spell(*this); }

Status check_user_name(std::string_view name) {
  if (name.contains(':')) {
    return fail(Fault::invalid,
                "the user's name has a colon. Write the name itself and nothing more; a password "
                "is a key of its own in the config.");
  }
  // ssh may hand the name to a ProxyCommand, where a dash would begin an option.
  if (name.empty() || !config_file::is_printable(name) || config_file::trimmed(name) != name ||
      name.starts_with('-') || name.starts_with('$')) {
    return fail(Fault::invalid,
                "the user's name is empty, has a stray space or control character, or starts with "
                "- or $. Write the name itself; variables are not expanded.");
  }
  return {};
}

}  // namespace strewfs
