#pragma once

#include <memory>
#include <optional>
#include <string>

#include "backends/backend.h"
#include "base/clock.h"

// The drivers for storage on other machines. Making one checks nothing and opens no connection.
//
// Each call is a single attempt, which fails after `timeout` without progress. Its fault says what
// may follow: Fault::busy if the same call may well succeed in a moment, Fault::unreachable if no
// connection can be had, Fault::no_space if the storage is full, and Fault::failed where a person
// must act. A message gives cause and remedy, and never a secret.
//
// Where the storage has folders, a driver makes missing ones only after it has seen that the
// volume's marker exists: an unplugged disk behind a server looks like an empty folder too.
namespace strewfs {

struct S3Settings {
  enum class Addressing : std::uint8_t { automatic, path, virtual_host };

  std::string endpoint;  // "https://host[:port]" or "http://..."; empty for AWS in `region`.
  std::string region;
  std::string bucket;
  std::string prefix;  // As text, not escaped; no slash at either end.
  Addressing addressing = Addressing::automatic;
  std::string access_key;
  std::string secret_key;
  std::string session_token;
  std::string ca_file;  // Empty for the system's.
  Duration timeout = std::chrono::seconds(60);
};

struct WebDavSettings {
  std::string origin;  // "https://host[:port]" or "http://...".
  std::string path;    // As text, not escaped; no slash at either end.
  std::string user;    // Empty for none.
  std::string password;
  std::string ca_file;
  Duration timeout = std::chrono::seconds(60);
};

// What is empty or missing comes from `ssh_config`, and then from ssh's defaults.
struct SftpSettings {
  std::string host;
  std::optional<int> port;
  std::string user;
  std::string path;  // Absolute, or from the user's home.
  std::string identity_file;
  std::string identity_passphrase;
  std::string password;
  std::string known_hosts;
  std::string ssh_config;  // Empty for ~/.ssh/config and the system's.
  int max_connections = 8;
  Duration timeout = std::chrono::seconds(60);
};

std::unique_ptr<Backend> make_s3_backend(S3Settings settings);
std::unique_ptr<Backend> make_webdav_backend(WebDavSettings settings);
std::unique_ptr<Backend> make_sftp_backend(SftpSettings settings);

}  // namespace strewfs
