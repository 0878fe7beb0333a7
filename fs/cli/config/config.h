#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "availability/failure_model.h"
#include "backends/remote.h"
#include "base/bytes.h"
#include "base/clock.h"
#include "base/code_spec.h"
#include "base/error.h"
#include "catalog/cluster/settings.h"
#include "fs/cli/config/address.h"
#include "fs/cli/config/simulation_config.h"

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

// Empty for none.
[[nodiscard]] Result<std::string> reveal(const std::optional<Secret>& secret);

struct BackendConfig {
  std::string name;
  std::string where;  // "FILE:LINE" of its url, for messages.
  Address address;    // Its url, and its user.
  double unavailability = 0.01;
  std::optional<std::uint64_t> capacity;
  std::map<std::string, std::string> domains;  // Such as site -> home.
  double storage_cost = 0;
  double egress_cost = 0;
  int max_connections = 8;
  std::optional<std::uint64_t> upload_limit;  // In bytes a second.
  std::optional<std::uint64_t> download_limit;
  NodeFailures failures;
  std::optional<std::uint64_t> link_rate;  // For the simulator.
  std::optional<Duration> scrub_every;     // Nothing for the volume's; zero for never.
  Duration min_storage_time{};

  // For remote backends, each as far as its kind takes it. What was not given is empty.
  std::optional<Endpoint> endpoint;
  std::string region;
  S3Settings::Addressing addressing = S3Settings::Addressing::automatic;
  std::string profile;
  std::optional<Secret> access_key;  // With secret_key, or neither.
  std::optional<Secret> secret_key;
  std::optional<Secret> session_token;
  std::optional<Secret> password;
  std::optional<Secret> identity_passphrase;
  std::string ca_file;
  std::string identity_file;
  std::string known_hosts;
  std::string ssh_config;

  [[nodiscard]] bool is_remote() const { return address.kind != Address::Kind::folder; }

  // Where it is, for people and for telling backends apart. It holds no secret.
  [[nodiscard]] std::string location() const;
};

struct Listener {
  std::string host;
  int port = 0;

  bool operator==(const Listener&) const = default;
};

struct Config {
  std::string path;

  std::string key_file;
  std::optional<Secret> passphrase;
  std::string state_dir;
  std::string state_dir_where;  // "FILE:LINE", or "FILE" for the default.
  std::uint64_t cache_size = 10 * kGiB;
  std::uint64_t spool_size = 4 * kGiB;
  std::optional<CodeSpec> named_code;  // Nothing for "auto".
  CodeSpec code;                       // What that gives while all backends are up and as declared.
  bool compress = true;
  bool fsync_to_backends = true;
  Duration keep_history = std::chrono::days(1);
  Duration io_timeout = std::chrono::seconds(60);
  Duration repair_after = std::chrono::minutes(30);
  bool automatic_upkeep = true;
  std::optional<std::uint64_t> repair_limit;
  Duration scrub_every = std::chrono::days(30);  // Zero for never.
  Duration learn_over = std::chrono::days(30);
  std::optional<Listener> metrics_listen;
  std::string on_alert;
  std::optional<cluster::Settings> cluster;

  double target_unavailability = 0.001;
  int survive = 0;  // Never more than code.parity().
  bool survive_is_default = true;
  std::vector<std::string> survive_loss_of;
  bool optimize_speed = false;
  std::optional<double> max_yearly_loss;
  FailureModel failures;
  SimulationConfig simulation;

  std::vector<BackendConfig> backends;  // In the file's order; at least code.n of them.
  std::map<std::string, std::map<std::string, double>> domain_unavailability;  // By kind and name.
};

// Reads and checks the file. Changes nothing, looks up no secret and touches no backend beyond
// resolving its path.
[[nodiscard]] Result<Config> load_config(const std::string& path);

// The same for text that is, or will be, the file at `path`.
[[nodiscard]] Result<Config> parse_config(Bytes contents, const std::string& path);

// Fails if the mount would hide a backend, state_dir or a file that the config names, or lies
// inside a backend or state_dir. Symbolic links are followed.
[[nodiscard]] Status check_mount_point(const Config& config, const std::string& mount_point);

// A commented config for `init --backend URL...`. Relative paths in `urls` start at the working
// directory; each backend is named after its folder, bucket or host. An S3 backend gets the
// endpoint and region that the AWS variables name now. `code` may be "auto".
[[nodiscard]] Result<std::string> starter_config(const std::vector<std::string>& urls,
                                                 const std::string& code);

}  // namespace strewfs
