#include <algorithm>
#include <cctype>

#include "base/text.h"
#include "fs/cli/config/aws.h"
#include "fs/cli/config/complaint.h"
#include "fs/cli/config/config.h"
#include "fs/cli/config/places.h"
#include "fs/cli/config/redundancy.h"
#include "fs/cli/config/value.h"
#include "fs/cli/config/words.h"

namespace strewfs {
namespace config_file {
namespace {

constexpr std::string_view kBackendFlag = "--backend";
constexpr std::string_view kCodeFlag = "--code";

constexpr std::string_view kOpening =
    R"(# A strewfs volume. This file and the key are all that recovery needs: keep a copy of both.
# Volume keys that are commented out show their defaults. Relative paths start at this file.

[volume]
# "auto", "xcode:5", "rs:4+2" or "copies:3"
code = "{code}"
# key_file = "volume.key"
# state_dir = "state"     # the catalog and the spool
# spool_size = "4GiB"     # data accepted but not yet on the backends
# compression = "zstd"    # or "none"
# fsync = "backends"      # or "local": safe from a crash, not from losing this machine
# io_timeout = "60s"

[target]
# survive = {survive}             # backends that may be lost

# One table a backend. A key such as capacity = "2TB" caps what is stored there.
)";

constexpr std::string_view kS3Help =
    R"(# Without these keys, the AWS variables and then ~/.aws/credentials are used.
# access_key = "..."
# secret_key = "env:NAME"    # or "file:PATH", or the secret itself
)";

constexpr std::string_view kSftpHelp =
    R"(# Without these keys, ssh-agent and the files in ~/.ssh are used.
# identity_file = "~/.ssh/id_ed25519"
# known_hosts = "~/.ssh/known_hosts"
# password = "env:NAME"    # or "file:PATH", or the secret itself
)";

// Requires printable text.
std::string toml_string(std::string_view text) {
  std::string string = "\"";
  for (const char character : text) {
    if (character == '"' || character == '\\') string += '\\';
    string += character;
  }
  return string + '"';
}

constexpr std::size_t kLongestStem = 200;

std::string stem_of(const Address& address) {
  if (address.kind == Address::Kind::s3) return address.bucket;
  if (address.kind == Address::Kind::folder) {
    return std::string(trimmed(std::string_view(address.path).substr(address.path.rfind('/') + 1)));
  }
  const std::string& host = address.host.name;
  const bool numeric =
      host.contains(':') || host.find_first_not_of("0123456789.") == std::string::npos;
  if (numeric) return address.kind == Address::Kind::sftp ? "sftp" : "webdav";
  return host.substr(0, host.find('.'));
}

// Folders that all end alike, as /mnt/a/vol and /mnt/b/vol do, are named after what differs.
void drop_common_ends(std::vector<Address>& addresses) {
  std::vector<std::string*> paths;
  for (Address& address : addresses) {
    if (address.kind == Address::Kind::folder) paths.push_back(&address.path);
  }
  while (paths.size() > 1 && paths.front()->rfind('/') > 0) {
    const std::string end = paths.front()->substr(paths.front()->rfind('/'));
    const auto ends_so = [&](const std::string* path) {
      return *path != end && path->ends_with(end);
    };
    if (!std::ranges::all_of(paths, ends_so)) return;
    for (std::string* path : paths) path->resize(path->size() - end.size());
  }
}

std::string unused_name(const Address& address, const std::vector<BackendConfig>& taken) {
  std::string stem = stem_of(address).substr(0, kLongestStem);
  if (stem.empty() || !is_printable(stem) || escape_controls(stem) != stem) stem = "backend";
  std::string name = stem;
  for (int number = 2; std::ranges::count(taken, name, &BackendConfig::name) > 0; ++number) {
    name = fmt::format("{}-{}", stem, number);
  }
  return name;
}

// Checked here, so that a mistake is put down to its flag and not to a file that nobody has seen.
Result<Config> from_flags(const std::vector<std::string>& urls, const std::string& code) {
  if (urls.empty() || urls.size() > kMostBackends) {
    return complain(kBackendFlag, "there are {} backends. Give from 1 to {}.", urls.size(),
                    kMostBackends);
  }
  Draft draft;
  std::vector<BackendConfig>& backends = draft.config.backends;
  std::vector<Address> addresses;
  addresses.reserve(urls.size());
  for (const std::string& url : urls) {
    addresses.push_back(TRY(located(kBackendFlag, Address::parse(url, ""))));
  }
  std::vector<Address> namesakes = addresses;
  drop_common_ends(namesakes);
  for (const Address& address : addresses) {
    BackendConfig backend{.name = unused_name(namesakes[backends.size()], backends),
                          .where = std::string(kBackendFlag),
                          .address = address};
    // Written down, as recovery must find the bucket from the config alone.
    if (address.kind == Address::Kind::s3) {
      backend.endpoint = TRY(endpoint_from_environment());
      backend.region = TRY(region_from_environment());
    }
    backends.push_back(std::move(backend));
  }
  const std::optional<CodeSpec> named = TRY(located(kCodeFlag, parse_code(code)));
  if (named) draft.code = {*named, std::string(kCodeFlag)};
  TRY(settle_redundancy(draft));
  TRY(check_backends_apart(backends));
  return std::move(draft.config);
}

std::string s3_keys(const BackendConfig& backend) {
  std::string text =
      backend.endpoint ? fmt::format("endpoint = \"{}\"\n", backend.endpoint->to_string())
                       : "# endpoint = \"https://s3.example.net\"    # for any provider but AWS\n";
  text += backend.region.empty() ? "# region = \"us-east-1\"\n"
                                 : fmt::format("region = \"{}\"\n", backend.region);
  return text + std::string(kS3Help);
}

std::string webdav_keys(const BackendConfig& backend) {
  std::string variable = backend.name;  // A host's name, so it is ASCII.
  for (char& letter : variable) {
    letter = letter == '-' ? '_' : static_cast<char>(std::toupper(letter));
  }
  return fmt::format(
      "{}password = \"env:STREWFS_{}_PASSWORD\"    # or \"file:PATH\", or the secret itself\n{}",
      backend.address.user.empty() ? "# user = \"...\"\n# " : "", variable,
      backend.address.tls ? "# ca_file = \"ca.crt\"    # for a certificate of your own\n" : "");
}

// The lines that follow its url.
std::string keys_of(const BackendConfig& backend) {
  switch (backend.address.kind) {
    case Address::Kind::s3:
      return s3_keys(backend);
    case Address::Kind::webdav:
      return webdav_keys(backend);
    case Address::Kind::sftp:
      return std::string(kSftpHelp);
    case Address::Kind::folder:
      break;
  }
  return "";
}

Result<std::string> write_starter(const std::vector<std::string>& urls, const std::string& code) {
  const Config config = TRY(from_flags(urls, code));
  std::string text = fmt::format(
      kOpening, fmt::arg("code", folded(code) == "auto" ? "auto" : config.code.to_string()),
      fmt::arg("survive", config.survive));
  for (const BackendConfig& backend : config.backends) {
    text += fmt::format("\n[backends.{}]\nurl = {}\n{}",
                        is_bare_key(backend.name) ? backend.name : toml_string(backend.name),
                        toml_string(backend.address.to_string()), keys_of(backend));
  }
  return text;
}

}  // namespace
}  // namespace config_file

Result<std::string> starter_config(const std::vector<std::string>& urls, const std::string& code) {
  return config_file::write_starter(urls, code);
}

}  // namespace strewfs
