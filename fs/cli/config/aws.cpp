#include "fs/cli/config/aws.h"

#include <fcntl.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <map>
#include <sstream>
#include <system_error>

#include "base/text.h"
#include "fs/cli/config/complaint.h"
#include "fs/cli/config/input.h"
#include "fs/cli/config/paths.h"
#include "fs/cli/config/words.h"

namespace strewfs::config_file {
namespace {

constexpr std::size_t kLongestFile = kMiB;
constexpr const char* kDefaultRegion = "us-east-1";

using Section = std::map<std::string, std::string>;

std::string variable(const char* name, const char* otherwise = "") {
  const char* value = secure_getenv(name);
  return value == nullptr || *value == '\0' ? otherwise : value;
}

// Without a comment after it, or quotes around it.
std::string_view bare_value(std::string_view text) {
  for (const std::string_view comment : {" #", " ;", "\t#", "\t;"}) {
    text = trimmed(text.substr(0, text.find(comment)));
  }
  const bool quoted = text.size() >= 2 && text.front() == text.back() &&
                      (text.front() == '"' || text.front() == '\'');
  return quoted ? text.substr(1, text.size() - 2) : text;
}

// One [section] of an INI file. A missing file has none.
Result<Section> read_section(const std::string& typed_path, const std::string& name) {
  const std::string path = TRY(expand_path(typed_path, ""));
  const auto unreadable = [&](std::string_view cause) {
    return fail(Fault::invalid, "cannot read {}: {}. Mend that, or set access_key and secret_key.",
                quote(path), cause);
  };
  const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY));
  if (!file && errno == ENOENT) return Section();
  if (!file) return unreadable(std::generic_category().message(errno));
  const Result<std::string> bytes = read_past(file, kLongestFile);
  if (!bytes) return unreadable(bytes.error().message);
  if (bytes->size() > kLongestFile) return unreadable("it is far too long");

  Section section;
  bool inside = false;
  std::istringstream lines(TRY(decode(*bytes, label_of(path))));
  for (std::string whole; std::getline(lines, whole);) {
    const std::string_view line = trimmed(whole);
    if (line.starts_with('[')) {
      inside = trimmed(line.substr(1, line.find(']') - 1)) == name;
    } else if (const std::size_t sign = line.find('='); inside && sign != std::string_view::npos) {
      // A comment's key starts with # or ;, so nobody asks for it.
      section[folded(line.substr(0, sign))] = bare_value(line.substr(sign + 1));
    }
  }
  return section;
}

Result<AwsAccess> from_profile(const BackendConfig& backend) {
  const std::string name =
      backend.profile.empty() ? variable("AWS_PROFILE", "default") : backend.profile;
  const std::string path = variable("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials");
  Section keys = TRY(read_section(path, name));
  AwsAccess access{keys["aws_access_key_id"], keys["aws_secret_access_key"],
                   keys["aws_session_token"], keys["region"]};
  if (access.access_key.empty() || access.secret_key.empty()) {
    return fail(
        Fault::invalid,
        "backend {} has no S3 keys. Set its access_key and secret_key, {}or put "
        "aws_access_key_id and aws_secret_access_key under the profile {} in {}.",
        quote(backend.name),
        backend.profile.empty() ? "export AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, " : "",
        quote(name), quote(path));
  }
  if (access.region.empty() && backend.region.empty()) {
    access.region = TRY(read_section(variable("AWS_CONFIG_FILE", "~/.aws/config"),
                                     name == "default" ? name : "profile " + name))["region"];
  }
  return access;
}

Result<AwsAccess> from_surroundings(const BackendConfig& backend) {
  AwsAccess access{variable("AWS_ACCESS_KEY_ID"), variable("AWS_SECRET_ACCESS_KEY"),
                   variable("AWS_SESSION_TOKEN")};
  if (!backend.profile.empty() || (access.access_key.empty() && access.secret_key.empty())) {
    return from_profile(backend);
  }
  if (!access.access_key.empty() && !access.secret_key.empty()) return access;
  return fail(Fault::invalid,
              "only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set. Export both, or "
              "give backend {} an access_key and a secret_key.",
              quote(backend.name));
}

Result<AwsAccess> from_config(const BackendConfig& backend) {
  AwsAccess access;
  access.access_key = TRY(reveal(backend.access_key));
  access.secret_key = TRY(reveal(backend.secret_key));
  access.session_token = TRY(reveal(backend.session_token));
  return access;
}

// No provider's keys have spaces, so one at an end came from pasting.
Status tidy(std::string& key, std::string_view role, const BackendConfig& backend) {
  key = std::string(trimmed(key));
  if (std::ranges::all_of(key, [](char c) { return c > ' ' && c < '\x7f'; })) return {};
  return complain(backend.where,
                  "the {} of backend {} has a space, a line break or a character outside ASCII. "
                  "Copy it again; a file must hold it alone, with no byte-order mark.",
                  role, quote(backend.name));
}

}  // namespace

Result<AwsAccess> find_aws_access(const BackendConfig& backend) {
  AwsAccess access = TRY(backend.access_key ? from_config(backend)
                                            : located(backend.where, from_surroundings(backend)));
  TRY(tidy(access.access_key, "access key", backend));
  TRY(tidy(access.secret_key, "secret key", backend));
  TRY(tidy(access.session_token, "session token", backend));

  std::string region = backend.region;
  if (region.empty()) region = TRY(located(backend.where, region_from_environment()));
  if (region.empty()) region = access.region.empty() ? kDefaultRegion : access.region;
  access.region = TRY(located(backend.where + ": its AWS profile", parse_region(region)));
  return access;
}

Result<std::optional<Endpoint>> endpoint_from_environment() {
  for (const char* name : {"AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"}) {
    const std::string typed = variable(name);
    if (!typed.empty()) return TRY(located(name, Endpoint::parse(typed)));
  }
  return std::nullopt;
}

Result<std::string> region_from_environment() {
  for (const char* name : {"AWS_REGION", "AWS_DEFAULT_REGION"}) {
    const std::string typed = variable(name);
    if (!typed.empty()) return located(name, parse_region(typed));
  }
  return "";
}

Result<std::string> parse_region(std::string_view typed) {
  if (is_bare_key(trimmed(typed))) return std::string(trimmed(typed));
  return fail(Fault::invalid,
              "a region is a code of letters, digits and dashes. Write it like \"us-east-1\".");
}

}  // namespace strewfs::config_file
