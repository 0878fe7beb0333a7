#include <algorithm>

#include "base/text.h"
#include "fs/cli/config/complaint.h"
#include "fs/cli/config/config.h"
#include "fs/cli/config/input.h"
#include "fs/cli/config/paths.h"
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
# Keys that are commented out show their defaults. Relative paths start at this file.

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

bool is_printable(std::string_view text) {
  return valid_utf8_length(text) == text.size() && std::ranges::none_of(text, is_control);
}

// Requires printable text.
std::string toml_string(std::string_view text) {
  std::string string = "\"";
  for (const char character : text) {
    if (character == '"' || character == '\\') string += '\\';
    string += character;
  }
  return string + '"';
}

// A plain path reads best, but only a URL can spell every name.
std::string url_of(const std::string& path) {
  if (is_printable(path) && !likely_slip(path)) return path;
  std::string url = "file://";
  for (const char& byte : path) {
    const std::string_view character(&byte, 1);
    const bool plain = is_bare_key(character) || byte == '/' || byte == '.';
    url += plain ? std::string(character) : "%" + to_hex(bytes_of(character));
  }
  return url;
}

std::string unused_name(const std::string& path, const std::vector<BackendConfig>& taken) {
  std::string stem(trimmed(std::string_view(path).substr(path.rfind('/') + 1)));
  if (stem.empty() || !is_printable(stem)) stem = "backend";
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
  for (const std::string& url : urls) {
    const std::string path = TRY(located(kBackendFlag, backend_folder(url, "")));
    backends.push_back(
        {.name = unused_name(path, backends), .where = std::string(kBackendFlag), .path = path});
  }
  const std::optional<CodeSpec> named = TRY(located(kCodeFlag, parse_code(code)));
  if (named) draft.code = {*named, std::string(kCodeFlag)};
  TRY(settle_redundancy(draft));
  TRY(check_backends_apart(backends));
  return std::move(draft.config);
}

Result<std::string> write_starter(const std::vector<std::string>& urls, const std::string& code) {
  const Config config = TRY(from_flags(urls, code));
  std::string text = fmt::format(
      kOpening, fmt::arg("code", folded(code) == "auto" ? "auto" : config.code.to_string()),
      fmt::arg("survive", config.survive));
  for (const BackendConfig& backend : config.backends) {
    text += fmt::format("\n[backends.{}]\nurl = {}\n",
                        is_bare_key(backend.name) ? backend.name : toml_string(backend.name),
                        toml_string(url_of(backend.path)));
  }
  return text;
}

}  // namespace
}  // namespace config_file

Result<std::string> starter_config(const std::vector<std::string>& urls, const std::string& code) {
  return config_file::write_starter(urls, code);
}

}  // namespace strewfs
