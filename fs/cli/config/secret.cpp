#include <fcntl.h>

#include <cerrno>
#include <cstdlib>
#include <system_error>

#include "base/text.h"
#include "base/units.h"
#include "fs/cli/config/complaint.h"
#include "fs/cli/config/config.h"
#include "fs/cli/config/input.h"
#include "fs/cli/config/paths.h"
#include "fs/cli/config/words.h"

namespace strewfs {
namespace {

using config_file::complain;

constexpr std::size_t kLongestSecret = 64 * kKiB;

Result<std::string> from_environment(const Secret& secret) {
  const char* value = secure_getenv(secret.text.c_str());
  if (value != nullptr && *value != '\0') return value;
  return complain(secret.where,
                  "the environment variable {} is {}. Export it; sudo passes it on only with "
                  "--preserve-env.",
                  quote(secret.text), value == nullptr ? "not set" : "empty");
}

// Pipes are welcome here: they keep a secret off the disk.
Result<std::string> from_file(const Secret& secret) {
  const auto unusable = [&](std::string_view cause) {
    return complain(secret.where, "cannot take a secret from {}: {}. Name a file that holds it.",
                    quote(secret.text), cause);
  };
  const Descriptor file(open(secret.text.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY));
  if (!file) return unusable(std::generic_category().message(errno));
  Result<std::string> value = config_file::read_past(file, kLongestSecret);
  if (!value) return unusable(value.error().message);
  if (value->size() > kLongestSecret) return unusable("it is over " + format_size(kLongestSecret));
  if (value->ends_with('\n')) value->resize(value->size() - (value->ends_with("\r\n") ? 2 : 1));
  if (value->empty()) return unusable("it is empty");
  return value;
}

}  // namespace

Result<Secret> Secret::parse(const std::string& typed, const std::string& folder,
                             std::string where) {
  if (typed.empty()) return complain(where, "the secret is empty. Give one, or leave it out.");
  const std::size_t after_colon = typed.find(':') + 1;  // Zero if there is none.
  const std::string prefix = config_file::folded(typed.substr(0, after_colon));
  const std::string rest(config_file::trimmed(std::string_view(typed).substr(after_colon)));
  if (prefix == "env:") {
    if (!config_file::is_bare_key(rest)) {
      return complain(where, "a variable's name must follow \"env:\". Write it with no $ sign.");
    }
    return Secret{Source::environment, rest, std::move(where)};
  }
  if (prefix == "file:") {
    std::string path = TRY(config_file::located(where, config_file::expand_path(rest, folder)));
    return Secret{Source::file, std::move(path), std::move(where)};
  }
  return Secret{Source::literal, typed, std::move(where)};
}

Result<std::string> Secret::reveal() const {
  if (source == Source::environment) return from_environment(*this);
  if (source == Source::file) return from_file(*this);
  return text;
}

Result<std::string> reveal(const std::optional<Secret>& secret) {
  return secret ? secret->reveal() : "";
}

}  // namespace strewfs
