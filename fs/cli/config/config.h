#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "base/bytes.h"
#include "base/clock.h"
#include "base/code_spec.h"
#include "base/error.h"

// The config file, checked and with every default filled in. Paths are absolute and normal, with no
// trailing slash. Failures are Fault::invalid and read "FILE:LINE: cause. Remedy."
namespace strewfs {

// A value that may be literal, "env:NAME" or "file:PATH", looked up only when it is needed.
struct Secret {
  enum class Source : std::uint8_t { literal, environment, file };

  Source source = Source::literal;
  std::string text;   // The value, the variable's name or the absolute path.
  std::string where;  // "FILE:LINE", or the flag that gave it.

  // A relative "file:" path starts at `folder`.
  [[nodiscard]] static Result<Secret> parse(const std::string& typed, const std::string& folder,
                                            std::string where);

  // A file's last line ending is not part of the value. No message shows the value.
  [[nodiscard]] Result<std::string> reveal() const;
};

struct BackendConfig {
  std::string name;
  std::string where;  // "FILE:LINE" of its url, for messages.
  std::string path;   // The folder that its url names.
  double unavailability = 0.01;
  std::optional<std::uint64_t> capacity;
  std::map<std::string, std::string> domains;  // Such as site -> home.
  double storage_cost = 0;
  double egress_cost = 0;
  int max_connections = 8;
};

struct Config {
  std::string path;

  std::string key_file;
  std::optional<Secret> passphrase;
  std::string state_dir;
  std::string state_dir_where;  // "FILE:LINE", or "FILE" for the default.
  std::uint64_t cache_size = 10 * kGiB;
  std::uint64_t spool_size = 4 * kGiB;
  CodeSpec code;  // With "auto" worked out.
  bool compress = true;
  bool fsync_to_backends = true;
  Duration keep_history = std::chrono::days(1);
  Duration io_timeout = std::chrono::seconds(60);
  Duration repair_after = std::chrono::minutes(30);

  double target_unavailability = 0.001;
  int survive = 0;  // Never more than code.parity().
  std::vector<std::string> survive_loss_of;

  std::vector<BackendConfig> backends;  // In the file's order; at least code.n of them.
  std::map<std::string, std::map<std::string, double>> domain_unavailability;  // By kind and name.
};

// Reads and checks the file. Changes nothing and touches no backend beyond resolving its path.
[[nodiscard]] Result<Config> load_config(const std::string& path);

// The same for text that is, or will be, the file at `path`.
[[nodiscard]] Result<Config> parse_config(Bytes contents, const std::string& path);

// Fails if the mount would hide a backend, state_dir or the key, or lies inside a backend or
// state_dir. Symbolic links are followed.
[[nodiscard]] Status check_mount_point(const Config& config, const std::string& mount_point);

// A commented config for `init --backend URL...`. Relative paths in `urls` start at the working
// directory; each backend is named after its folder. `code` may be "auto".
[[nodiscard]] Result<std::string> starter_config(const std::vector<std::string>& urls,
                                                 const std::string& code);

}  // namespace strewfs
